"""Daily plans for the reference year: dpmc against an exact solver and three other planners.

Times are CPU seconds to build and solve each day, and only their ratios mean anything. Exits
with status 1 if a target is missed, and stops if anybody's revenue differs from ours.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

HERE = Path(__file__).resolve().parent
sys.path.insert(0, str(HERE.parent / "tests"))

from optimizer import plan  # noqa: E402
from support import oracle  # noqa: E402
from support.planning import PLANT, reference_days, year_series  # noqa: E402

Day = tuple[pd.Series, pd.Series]

SHARED = Path(os.environ.get("DPMC_TEST_DATA", HERE.parents[1] / "shared"))
VENVS = HERE.parent / ".benchmark_cache"
# highspy cannot share a process with OR-Tools, and energypylinear needs numpy 1.
PEERS = {
    "oemof.solph": "requirements.txt",
    "PyPSA": "requirements.txt",
    "energypylinear": "requirements-energypylinear.txt",
}
TARGETS = {"oracle": 10, "oemof.solph": 20}


def ratios(
    days: int = 365, peers: Sequence[str] = tuple(PEERS), venvs: Path = VENVS
) -> dict[str, float]:
    """How many times our CPU time each of the others takes, on days spread over the year."""
    year = reference_days(SHARED)
    chosen = [year[i] for i in np.linspace(0, len(year), days, endpoint=False, dtype=int)]
    ours_s, ours = _timed(lambda prices, pv_mw: plan(PLANT, prices, pv_mw).revenue, chosen)
    print(f"{days} days, CPU time a day\n{'dpmc':16}{1000 * ours_s / days:8.2f} ms", flush=True)

    def exact(prices: pd.Series, pv_mw: pd.Series) -> float:
        return oracle.optimum(prices, pv_mw, 0.25, oracle.Plant()).revenue

    result = {}
    for name in ("oracle", *peers):
        cpu_s, theirs = _timed(exact, chosen) if name == "oracle" else _peer(name, chosen, venvs)
        np.testing.assert_allclose(theirs, ours, rtol=1e-6, err_msg=f"{name} earns something else")
        result[name] = cpu_s / ours_s
        print(f"{name:16}{1000 * cpu_s / days:8.2f} ms{result[name]:8.1f} times", flush=True)
    return result


def _timed(earn: Callable[..., float], days: list[Day]) -> tuple[float, list[float]]:
    earn(*days[0])
    before = time.process_time()
    revenues = [earn(*day) for day in days]
    return time.process_time() - before, revenues


def _peer(name: str, days: list[Day], venvs: Path) -> tuple[float, list[float]]:
    python = _environment(HERE / PEERS[name], venvs)
    with tempfile.TemporaryDirectory() as folder:
        given, answer = Path(folder, "days.json"), Path(folder, "result.json")
        given.write_text(json.dumps([[series.tolist() for series in day] for day in days]))
        command = [python, HERE / "planning_peers.py", name, given, answer]
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL, cwd=folder)
        result = json.loads(answer.read_text())
    return result["cpu_s"], result["revenues"]


def _environment(requirements: Path, venvs: Path) -> Path:
    """The Python of a virtual environment, built again when its requirements change."""
    folder = venvs.resolve() / requirements.stem
    python, installed = folder / "bin" / "python", folder / "installed.txt"
    if not (installed.is_file() and installed.read_text() == requirements.read_text()):
        subprocess.run([sys.executable, "-m", "venv", "--clear", folder], check=True)
        subprocess.run([python, "-m", "pip", "install", "-q", "-r", requirements], check=True)
        installed.write_text(requirements.read_text())
    return python


def ercot_days() -> list[Day]:
    """ERCOT's 2024 prices, with the reference PV a year on at the same clock times."""
    prices = year_series(SHARED, "ercot_rtm15_HB_HUBAVG_2024.csv", "America/Chicago")
    pv_mw = year_series(SHARED, "pv_100mw_2023_actual.csv").tz_localize(None)
    clock = prices.index.tz_localize(None) - pd.DateOffset(years=1)
    pv_mw = pv_mw[~pv_mw.index.duplicated()].reindex(clock, fill_value=0.0).set_axis(prices.index)
    return [(day, pv_mw[day.index]) for _, day in prices.groupby(prices.index.date)]


def look_ahead(days: list[Day]) -> dict[str, float]:
    """The battery's value under each rule for midnight, in % of one plan for the whole year."""
    prices, pv_mw = (pd.concat(series) for series in zip(*days, strict=True))
    year = plan(PLANT, prices, pv_mw, time_limit_s=600)
    revenues = {"one plan for the year": year.revenue}
    for name, span, at_least in (
        ("exactly 50 %", 1, False),
        ("at least 50 %", 1, True),
        ("48-hour horizon", 2, False),
        ("72-hour horizon", 3, False),
    ):
        revenues[name], soc_pct = 0.0, 50.0
        for i, (today, _) in enumerate(days):
            window = pd.concat([day for day, _ in days[i : i + span]])
            until = today.index[-1] + pd.Timedelta(minutes=15)
            day = plan(PLANT, window, pv_mw, soc_start_pct=soc_pct, at_least=at_least, until=until)
            revenues[name] += day.revenue
            soc_pct = day.table["soc_pct"].iloc[-1]
    shares = {}
    for name, revenue in revenues.items():
        value = revenue - year.pv_only_revenue
        shares[name] = 100 * value / (year.revenue - year.pv_only_revenue)
        print(f"{name:24}{value:12,.0f}{shares[name]:8.2f} %")
    return shares


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=int, default=365, choices=range(1, 366), metavar="N")
    parser.add_argument("--peers", nargs="*", default=list(PEERS), choices=list(PEERS))
    parser.add_argument("--venvs", type=Path, default=VENVS, help="where the peers are installed")
    parser.add_argument("--look-ahead", action="store_true", help="compare rules for midnight")
    args = parser.parse_args()
    if not (SHARED / "data" / "year").is_dir():
        parser.error(f"no reference year in {SHARED}: set DPMC_TEST_DATA")
    if args.look_ahead:
        for market, days in (("CAISO 2023", reference_days(SHARED)), ("ERCOT 2024", ercot_days())):
            print(market)
            look_ahead(days)
        return 0
    measured = ratios(args.days, args.peers, args.venvs)
    missed = [name for name, least in TARGETS.items() if measured.get(name, least) < least]
    for name in missed:
        print(f"Missed: {TARGETS[name]} times faster than {name}")
    return 1 if missed else 0


if __name__ == "__main__":
    sys.exit(main())
