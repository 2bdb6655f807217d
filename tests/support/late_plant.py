"""A PV-plus-storage plant with dead time, unsynchronised meters and a stepped SoC.

It shares no physics with dpmc, and reaches it through `dpmc.cosim` alone.
Powers are MW and Mvar, positive toward the grid.
"""

import tempfile
from collections import deque, namedtuple
from dataclasses import dataclass
from math import exp, hypot, inf, sqrt
from pathlib import Path
from random import Random

from dpmc import cosim

MW = 1e6
NOON_S = 1686423600.0
Order = namedtuple("Order", "ess_w pv_limit_w pv_var ess_var")
Row = namedtuple("Row", "t p q v pv ess soc")  # true values; v in %


@dataclass(frozen=True)
class Parameters:
    pv_mw: float = 100
    ess_mw: float = 40
    ess_mwh: float = 160
    export_mw: float = 100
    mva_per_mw: float = 1.1
    var_share: float = 0.44  # of each unit's MVA
    # All that the controller is told of the dynamics.
    tick_s: float = 1.0
    response_s: float = 4.0
    # Units: dead time, then a ramp limit, then a lag.
    pv_delay_s: float = 1.0
    ess_delay_s: float = 1.0
    pv_ramp_pct_s: float = 20
    ess_ramp_pct_s: float = 50
    lag_s: float = 0.3
    ess_delivered: float = 1.0  # share of its order that the battery gives
    var_delivered: tuple = (1.0, 1.0)  # the same for the vars of PV and of storage
    reports_available: bool = False
    # Meters, as (PCC, PV, storage). Each samples on its own clock, and arrives late.
    meter_delay_s: tuple = (0.5, 1.0, 1.0)
    meter_period_s: tuple = (0.5, 1.03, 0.97)
    noise_mw: float = 0.03
    # Battery.
    soc_pct: float = 50
    soc_step_pct: float = 0.5
    efficiency: float = 0.95  # each way
    taper_full_pct: tuple = (95, 100)  # true SoC over which charge power falls to nothing
    taper_empty_pct: tuple = (8, 0)
    # Collector and transformer, per unit of the export limit.
    auxiliary_mw: float = 0.3
    resistance_pu: float = 0.02
    reactance_pu: float = 0.15
    charging_mvar: float = 1.0
    # Grid.
    short_circuit_ratio: float = 10
    x_over_r: float = 10
    kv: float = 34.5
    step_s: float = 0.1
    seed: int = 1


PLANTS = {
    "fast": Parameters(
        tick_s=0.1,
        response_s=0.7,
        pv_delay_s=0.1,
        ess_delay_s=0.1,
        lag_s=0.1,
        pv_ramp_pct_s=100,
        ess_ramp_pct_s=200,
        meter_delay_s=(0.05, 0.1, 0.1),
        meter_period_s=(0.1, 0.21, 0.19),
        step_s=0.05,
    ),
    "typical": Parameters(),
    "slow": Parameters(
        pv_delay_s=3, ess_delay_s=3, meter_delay_s=(1, 3, 2), pv_ramp_pct_s=10, response_s=8
    ),
    "slow-pv": Parameters(pv_delay_s=2, ess_delay_s=0.3, pv_ramp_pct_s=10, response_s=5),
}


def clip(value, low, high):
    value = high if high < value else value  # min and max would add 40 % to a trial's time
    return value if value > low else low


class Channel:
    """One commanded quantity: a ramp limit, then a lag."""

    def __init__(self, rate, lag_s, value=0.0):
        self.rate, self.lag_s, self.ramped, self.value = rate, lag_s, value, value

    def step(self, order, low, high, dt_s):
        ramped = self.ramped + clip(order - self.ramped, -self.rate * dt_s, self.rate * dt_s)
        self.ramped = clip(ramped, low, high)
        left = exp(-dt_s / self.lag_s) if self.lag_s else 0.0
        self.value = clip(self.ramped + (self.value - self.ramped) * left, low, high)


class Plant:
    """A trial may set `sun_mw`, `source_pct`, `hertz`, `soc_error_pct` and `pcc_meter_gain`."""

    def __init__(self, c, sun_mw):
        self.c, self.t, self.random = c, 0.0, Random(c.seed)
        self.sun_mw, self.source_pct, self.hertz = sun_mw, 100.0, 60.0
        self.soc_pct, self.soc_error_pct, self.pcc_meter_gain = c.soc_pct, 0.0, 1.0
        self.pv = Channel(c.pv_ramp_pct_s * c.pv_mw / 100, c.lag_s, min(sun_mw, c.export_mw))
        self.ess = Channel(c.ess_ramp_pct_s * c.ess_mw / 100, c.lag_s)
        self.pv_q, self.ess_q = Channel(c.pv_mw, c.lag_s), Channel(c.ess_mw, c.lag_s)
        first = (-inf, Order(0.0, c.export_mw * MW, None, None))
        self.orders = deque([first]), deque([first])
        self._flow()
        self.due_s = [0.0, 0.31 * c.meter_period_s[1], 0.67 * c.meter_period_s[2]]
        self.samples = [deque([(-inf, self._sample(i))]) for i in range(3)]

    def order(self, sent):
        order = Order(sent.ess_w, sent.pv_limit_w, sent.pv_var, sent.ess_var)
        for queue, delay_s in zip(
            self.orders, (self.c.pv_delay_s, self.c.ess_delay_s), strict=True
        ):
            queue.append((self.t + delay_s, order))

    def step(self):
        c, dt_s = self.c, self.c.step_s
        pv, ess = (self._arrived(queue) for queue in self.orders)
        charge, discharge = self._battery_limits()
        self.pv.step(pv.pv_limit_w / MW, 0, min(self.sun_mw, c.pv_mw), dt_s)
        self.ess.step(ess.ess_w / MW * c.ess_delivered, -charge, discharge, dt_s)
        for channel, var, share, rating, mw in (
            (self.pv_q, pv.pv_var, c.var_delivered[0], c.pv_mw * bool(self.sun_mw), self.pv.value),
            (self.ess_q, ess.ess_var, c.var_delivered[1], c.ess_mw, self.ess.value),
        ):
            mva = rating * c.mva_per_mw
            room = min(c.var_share * mva, sqrt(max(0, mva**2 - mw**2)))
            channel.step((var or 0) / MW * share, -room, room, dt_s)
        drawn = self.ess.value * (1 / c.efficiency if self.ess.value > 0 else c.efficiency)
        self.soc_pct -= drawn * dt_s / 36 / c.ess_mwh
        self.t += dt_s
        self._flow()
        for i in range(3):
            if self.t >= self.due_s[i] - 1e-9:
                self.due_s[i] += c.meter_period_s[i]
                self.samples[i].append((self.t + c.meter_delay_s[i], self._sample(i)))

    def measure(self):
        (pcc, _), (pv, sun_mw), (ess, soc_pct) = (self._arrived(q) for q in self.samples)
        charge, discharge = self._battery_limits()
        return cosim.Measurements(
            pcc=pcc,
            pv=pv,
            ess=ess,
            soc_pct=soc_pct,
            pv_available_w=min(sun_mw, self.c.pv_mw) * MW if self.c.reports_available else None,
            charge_max_w=charge * MW,
            discharge_max_w=discharge * MW,
        )

    def _battery_limits(self):
        def tapered(start, end):
            return self.c.ess_mw * clip((end - self.soc_pct) / (end - start), 0, 1)

        return tapered(*self.c.taper_full_pct), tapered(*self.c.taper_empty_pct)

    def _flow(self):
        """Losses, then the exact voltage of a source behind an impedance."""
        c = self.c
        p, q = self.pv.value + self.ess.value, self.pv_q.value + self.ess_q.value
        squared = (p * p + q * q) / c.export_mw
        self.p = p - c.resistance_pu * squared - c.auxiliary_mw
        self.q = q - c.reactance_pu * squared + c.charging_mvar
        r = 1 / c.short_circuit_ratio / hypot(1, c.x_over_r)
        x, p, q = r * c.x_over_r, self.p / c.export_mw, self.q / c.export_mw
        half = (self.source_pct / 100) ** 2 / 2 + r * p + x * q
        root = sqrt(max(0.0, half**2 - (r * r + x * x) * (p * p + q * q)))
        self.volts_pct = 100 * sqrt(half + root)

    def _sample(self, i):
        c = self.c
        p = (self.p * self.pcc_meter_gain, self.pv.value, self.ess.value)[i]
        q = (self.q, self.pv_q.value, self.ess_q.value)[i]
        soc_pct = clip(self.soc_pct + self.soc_error_pct, 0, 100)
        if c.soc_step_pct:
            soc_pct = round(soc_pct / c.soc_step_pct) * c.soc_step_pct
        reading = cosim.Reading(
            power_w=self.random.gauss(p, c.noise_mw) * MW,
            reactive_var=q * MW,
            voltage_v=self.volts_pct * c.kv * 10,
            frequency_hz=self.hertz,
        )
        return reading, (None, self.sun_mw, soc_pct)[i]

    def _arrived(self, queue):
        while len(queue) > 1 and queue[1][0] <= self.t + 1e-9:
            queue.popleft()
        return queue[0][1]


class Rig:
    """The plant in a closed loop. A write brings an extra tick, as it does in `dpmc run`."""

    def __init__(self, c, sun_mw, grid_keys="", tables="", model=Plant):
        self.c, self.plant = c, model(c, sun_mw)
        self.delay_s = c.response_s + c.tick_s
        self.alarms = {}  # every alarm that has stood
        self._due_s = 0.0
        with tempfile.TemporaryDirectory() as folder:
            site = Path(folder, "site.toml")
            site.write_text(
                f'timezone = "America/Los_Angeles"\n'
                f"[pv]\npower_mw = {c.pv_mw}\napparent_mva = {c.pv_mw * c.mva_per_mw}\n"
                f"[storage]\ndischarge_mw = {c.ess_mw}\ncharge_mw = {c.ess_mw}\n"
                f"energy_mwh = {c.ess_mwh}\napparent_mva = {c.ess_mw * c.mva_per_mw}\n"
                f"[control]\ntick_s = {c.tick_s}\nresponse_s = {c.response_s}\n"
                f"[grid]\nexport_limit_mw = {c.export_mw}\nvoltage_kv = {c.kv}\n"
                f"{grid_keys}\n{tables}\n"
            )
            self.controller = cosim.Controller(site)

    def write(self, values):
        self.controller.write(values, NOON_S + self.plant.t)
        self._tick()

    def run(self, seconds, sun=None):
        """`sun(t)` gives the available PV. Times count from now."""
        plant, rows = self.plant, []
        for n in range(round(seconds / self.c.step_s)):
            t = n * self.c.step_s
            if sun:
                plant.sun_mw = sun(t)
            if plant.t >= self._due_s - 1e-9:
                self._due_s += self.c.tick_s
                self._tick()
            plant.step()
            state = (
                plant.p,
                plant.q,
                plant.volts_pct,
                plant.pv.value,
                plant.ess.value,
                plant.soc_pct,
            )
            rows.append(Row(t + self.c.step_s, *state))
        return rows

    def _tick(self):
        self.plant.order(self.controller.tick(NOON_S + self.plant.t, self.plant.measure()))
        self.alarms |= self.controller.alarms
