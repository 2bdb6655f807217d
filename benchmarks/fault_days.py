"""Simulated days in 1 s steps, with seeded commands and faults: do limits hold, is memory flat?

    python benchmarks/fault_days.py [--days 30] [--seed 1]

The planner, the station, the store, the Modbus drivers and the devices' register maps are the real
ones, on a clock that this script steps. The plant has dead time, ramps and late meters. The verdict
comes from its true power and the script's own record of the limits that it sent.
"""

import argparse
import gc
import logging
import sys
import tempfile
from collections import Counter
from dataclasses import dataclass, field
from datetime import date
from math import ceil, pi, sin
from pathlib import Path
from random import Random

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))

from dpmc.core.commands.batch import Batch, Source
from dpmc.planning.days import day_start_s
from dpmc.planning.service import PlannerService
from dpmc.runtime.recorder import Recorder
from dpmc.runtime.store.store import Store
from dpmc.simulator.faults import EVERY_FAULT, Fault, FaultKind, FaultScript, random_faults
from dpmc.simulator.plant import Imperfections
from dpmc.site.load import site_from
from dpmc.site.model import Site
from dpmc.site.simulator import Simulator
from dpmc.studies.samples.inputs import FORECAST, PRICES, ZONE, sample_inputs
from dpmc.studies.samples.site import REAL_PLANT
from support.equipment import devices
from support.stepped import SteppedPlant

MW, HOUR_S, DAY_S = 1e6, 3600, 86_400
FIRST_DAY = date(2023, 6, 1)
EXPORT_W = 80 * MW  # below PV alone, so that it binds every sunny day
TOLERANCE_W = 0.005 * EXPORT_W  # a class 0.5 meter
ALLOWED_S = 16  # 4 x (control.response_s + control.tick_s), at their defaults
SITE = {
    "timezone": ZONE.key,
    "latitude": 35.0,
    "longitude": -105.0,  # where the sun of `Sky` is highest at noon
    "pv": {"power_mw": 100},
    "storage": {"discharge_mw": 40, "charge_mw": 40, "energy_mwh": 160},
    "grid": {"export_limit_mw": EXPORT_W / MW},
    "plan": {"prices": PRICES, "pv_forecast": FORECAST, "soc_start_pct": 88},
}
# Two devices are SunSpec, one of each family. The rest have these tables, which cost less to run.
METER = """version = 1
[read]
power_w = { address = 0, type = "int32" }
reactive_var = { address = 2, type = "int32" }
"""
UNIT = """fault = { address = 4, type = "uint16" }
[write]
power_w = { address = 10, type = "int32" }
reversion_s = { address = 12, type = "uint16" }
"""
INVERTER = METER + UNIT + 'fallback_w = { address = 13, type = "int32" }\n'
BATTERY = METER + 'soc_pct = { address = 5, type = "uint16", scale = 0.1 }\n' + UNIT
TABLES = {"pcc-meter": METER, "pv1": INVERTER, "pv2": INVERTER, "ess2": BATTERY}
MAX_GROWTH = 0.02  # of the live memory blocks, from the end of day 4 on
PUBLISH_EVERY_S = 10
SCADA = Source("scada")
OUT_OF_REACH = {FaultKind.HANG, FaultKind.DEAF, FaultKind.REFUSE}
MISREADING = {
    FaultKind.HANG,
    FaultKind.DEAD,
    FaultKind.FROZEN,
    FaultKind.ABSURD,
    FaultKind.REVERSED,
}


class Sky:
    """A sun with passing clouds. Each call is a second later."""

    def __init__(self, random: Random, time_s: int) -> None:
        self._random, self._time_s = random, time_s
        self._clear = self._heading = 1.0

    def __call__(self) -> float:
        self._time_s += 1
        if self._random.random() < 1 / 300:
            self._heading = self._random.choice((1.0, 1.0, self._random.uniform(0.2, 1)))
        self._clear += (self._heading - self._clear) / 10
        hour = self._time_s % DAY_S / HOUR_S
        return min(100 * MW, 115 * MW * max(0.0, sin(pi * (hour - 5) / 14)) * self._clear)


@dataclass
class Verdict:
    """What happened. An excursion is a stretch over the limit; a violation, one that lasted."""

    faults: Counter[str] = field(default_factory=Counter)
    commands: int = 0
    plans: int = 0
    excursions: int = 0
    longest_s: int = 0
    violations: list[str] = field(default_factory=list)
    at_limit_s: int = 0
    unavoidable_s: int = 0  # units out of reach were over the limit alone, or were also unseen
    failed_ticks: int = 0
    blocks: list[int] = field(default_factory=list)  # live memory blocks at each day's end


def run(seconds: int, seed: int, start_hour: int = 0, mean_gap_s: float = 900) -> Verdict:
    """Run the plant for this long."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        files = sample_inputs(FIRST_DAY, ceil(seconds / DAY_S) + 2)
        (folder / FORECAST).write_text(files[FORECAST])
        # With no price below zero the plan spills no PV, and so leans on the limits.
        (folder / PRICES).write_text(files[PRICES].replace(",-", ","))
        site = site_from(SITE | {"devices": _devices(folder)}, folder / "site.toml")
        store = Store(site.state_dir)
        try:
            return _run(site, store, seconds, seed, start_hour * HOUR_S, mean_gap_s)
        finally:
            store.close()


def _devices(folder: Path) -> list[dict[str, object]]:
    listed = devices(inverters=3, batteries=2)
    for device in listed:
        if device["role"] != "meter":
            device["rating_mw"] = 20 if device["role"] == "battery" else 100 / 3
        if table := TABLES.get(device["name"]):
            device["registers"] = f"{device['name']}.toml"
            (folder / device["registers"]).write_text(table)
    return listed


def _run(
    site: Site, store: Store, seconds: int, seed: int, start_s: int, mean_gap_s: float
) -> Verdict:
    random, verdict = Random(seed), Verdict()
    imperfections = Imperfections.of(Simulator(**REAL_PLANT, seed=seed))
    utc_s, sky = day_start_s(FIRST_DAY, ZONE) + start_s, Sky(random, start_s)
    rig = SteppedPlant(site, imperfections, sky, utc_s, family="mixed", store=store)
    station, clock = rig.station, rig.clock
    recorder, planner = Recorder(station, store, lambda: None), PlannerService(station)
    script = FaultScript(random_faults(seed, mean_gap_s, longest_s=mean_gap_s * 2 / 3))
    rig.step()
    planner.start(background=False)
    limit_w, limit_ends_s, over_s, plan = EXPORT_W, 0, 0, None

    for second in range(1, seconds):
        if second >= limit_ends_s:
            limit_w = EXPORT_W
        if (dice := random.random() * mean_gap_s) < 1:
            verdict.commands += 1
            lasts_s = random.randint(60, 1800)
            if dice < 0.5:
                pct = random.choice((0, 10, 30, 50, 70, 90))
                limit_w, limit_ends_s = EXPORT_W * pct / 100, second + lasts_s
                node, writes = "DWMX1", {"WMaxSptPct": pct}
            else:
                node, writes = "DWGC1", {"WSptPct": random.choice((-100, -40, 0, 40, 100))}
            writes |= {"ModEna": True, "RvrtTms": lasts_s}
            station.write(Batch(SCADA, {f"{node}.{name}": v for name, v in writes.items()}))
            over_s = 0 if node == "DWMX1" else over_s  # a new limit has its own response time
        elif dice < 1.05:
            verdict.faults["clock step"] += 1
            clock.set(clock.instant.utc_s + random.choice((-HOUR_S, -5, 0, 0, 5, HOUR_S)))
        before = script.active
        if script.advance(second):
            verdict.faults.update(f"{f.kind} {f.target}" for f in script.active if f not in before)
            _switch(rig, script.active)

        rig.step(publish=second % PUBLISH_EVERY_S == 0)
        planner.catch_up()

        verdict.plans += planner.today is not plan
        plan, pcc_w = planner.today, rig.plant.power_w["pcc"]
        verdict.at_limit_s += pcc_w > limit_w - 4 * TOLERANCE_W
        allowed_w = _allowed_w(rig, limit_w) if script.active else limit_w
        verdict.unavoidable_s += allowed_w > limit_w and pcc_w > limit_w + TOLERANCE_W
        over_s = over_s + 1 if pcc_w > allowed_w + TOLERANCE_W else 0
        verdict.excursions += over_s == 1
        verdict.longest_s = max(verdict.longest_s, over_s)
        if over_s == ALLOWED_S + 1:
            verdict.violations.append(
                f"second {second}: {pcc_w / MW:.2f} MW against {allowed_w / MW:.2f} MW, "
                f"with {', '.join(map(str, script.active)) or 'no fault'}"
            )
        time_s = (start_s + second) % DAY_S
        if time_s % 900 == 899:
            recorder.record()
        if time_s == DAY_S - 1:
            station.prune()
            recorder.upkeep()
            gc.collect()
            verdict.blocks.append(sys.getallocatedblocks())
            print(
                f"Day {len(verdict.blocks)}:", *verdict.violations or ["no violation"], flush=True
            )
    verdict.failed_ticks = seconds - station.stats.ticks
    return verdict


def _switch(rig: SteppedPlant, faults: list[Fault]) -> None:
    """Give each device those of these faults that befall it, and no others."""
    wanted = set()
    for fault in faults:
        names = [each.name for each in rig.site.devices if fault.target in (each.role, "all")]
        Random(fault.start_s).shuffle(names)
        count = len(names) if fault.target == "all" else ceil(fault.share * len(names))
        wanted |= {(name, fault.kind) for name in names[:count]}
    for name in rig.plant.devices:
        for kind in {kind for kind, _ in EVERY_FAULT}:
            rig.sim.control.switch(kind, name, (name, kind) in wanted)


def _allowed_w(rig: SteppedPlant, limit_w: float) -> float:
    """The limit, unless no controller could keep it."""
    every = rig.plant.devices.values()
    loose = [each for each in every if each.config.role != "meter" and each.faults & OUT_OF_REACH]
    loose_w = sum(max(0.0, each.power_w) for each in loose)
    metered = not any(each.faults & MISREADING for each in every if each.config.role == "meter")
    if not metered and any(each.faults & MISREADING - {FaultKind.HANG} for each in loose):
        return limit_w + loose_w  # nothing shows what they give
    return max(limit_w, loose_w)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--days", type=int, default=30)
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    logging.basicConfig(level=logging.CRITICAL)
    verdict = run(arguments.days * DAY_S, arguments.seed)
    settled = verdict.blocks[3:] or verdict.blocks[-1:]  # once old schedules are being dropped
    growth = max(settled) / settled[0] - 1
    print(f"{verdict.faults.total()} faults of {len(verdict.faults)} kinds; {verdict.plans} plans")
    print(f"{verdict.commands} commands; {verdict.at_limit_s / HOUR_S:.0f} h at a limit")
    print(f"{verdict.excursions} excursions, the longest {verdict.longest_s} s")
    print(f"{verdict.unavoidable_s} s over a limit that units out of reach made impossible to keep")
    print(f"{len(verdict.violations)} violations beyond {ALLOWED_S:g} s")
    print(*(f"  {line}\n" for line in verdict.violations), sep="", end="")
    print(f"{verdict.failed_ticks} failed ticks")
    print(f"live memory blocks: {settled[0]} on day 4, at most {max(settled)} ({growth:+.2%})")
    return int(bool(verdict.violations or verdict.failed_ticks or growth > MAX_GROWTH))


if __name__ == "__main__":
    sys.exit(main())
