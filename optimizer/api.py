"""The planner for analysts: pandas in, pandas out."""

from dataclasses import dataclass
from datetime import datetime
from typing import Any

import numpy as np
import pandas as pd

from logical_nodes.errors import InputError
from logical_nodes.units import SECONDS_PER_HOUR
from optimizer.problem import Floats, Horizon, Plant, Target, period_revenue, pv_only_mw
from optimizer.solve import solve

LIMIT_COLUMNS = (
    "charge_max_mw",
    "discharge_max_mw",
    "export_max_mw",
    "import_max_mw",
    "soc_floor_pct",
    "soc_ceiling_pct",
    "ess_fixed_mw",
    "pcc_fixed_mw",
)
_TICKS_PER_S = {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9}
_TABLE_COLUMNS = pd.Index(["price", "pv_forecast_mw", "pv_mw", "ess_mw", "pcc_mw", "soc_pct"])


@dataclass(frozen=True, eq=False)
class Plan:
    """A plan and what it earns.

    `table` is indexed by `start` and has the other columns of plant_schedule.csv, so
    `table.to_csv()` writes that file. `revenue` is net of wear.
    """

    table: pd.DataFrame
    revenue: float
    pv_only_revenue: float
    warnings: tuple[str, ...]


def plan(
    plant: Plant,
    prices: "pd.Series[float]",
    pv_mw: "pd.Series[float]",
    *,
    soc_start_pct: float = 50.0,
    soc_target_pct: float | None = 50.0,
    at_least: bool = False,
    until: datetime | str | None = None,
    import_prices: "pd.Series[float] | None" = None,
    limits: pd.DataFrame | None = None,
    pcc_start_mw: float | None = None,
    time_limit_s: float = 30.0,
) -> Plan:
    """Plan the periods of `prices`, whose index marks their starts at an even step.

    The target is for the end of the last period; None leaves it free. With `until`, the periods
    from then on are a look-ahead: they shape the plan but are left out of the result, so the SoC
    at `until` is whatever serves the following hours best.

    `pv_mw` and `import_prices` must cover every period. `limits` holds any of LIMIT_COLUMNS, for
    the periods that they apply to.
    """
    starts = _index("prices", prices, pd.Series)
    hours = _period_hours(starts)
    optional: dict[str, Any] = {} if limits is None else _limit_arrays(limits, starts)
    if import_prices is not None:
        optional["import_price"] = _values("import_prices", import_prices, starts)
    if plant.max_cycles_per_day is not None:
        optional["day"] = starts.tz_localize(None).to_numpy().astype("M8[D]").astype(np.int64)
    if soc_target_pct is not None:
        optional["targets"] = (Target(len(starts) - 1, soc_target_pct, at_least),)
    horizon = Horizon(
        hours=np.full(len(starts), hours),
        price=_values("prices", prices, starts),
        pv_mw=_values("pv_mw", pv_mw, starts),
        soc_start_pct=soc_start_pct,
        pcc_start_mw=pcc_start_mw,
        label=lambda period: f"the period from {starts[period].isoformat()}",
        **optional,
    )
    kept = slice(None if until is None else _periods_until(until, starts, hours))

    best = solve(plant, horizon, time_limit_s=time_limit_s)
    columns = [horizon.price, horizon.pv_mw, best.pv_mw, best.ess_mw, best.pcc_mw, best.soc_pct]
    index = (starts if until is None else starts[kept]).rename("start")
    return Plan(
        pd.DataFrame(np.column_stack(columns)[kept], index, _TABLE_COLUMNS.view(), copy=False),
        float(period_revenue(plant, horizon, best.ess_mw, best.pcc_mw)[kept].sum()),
        float(period_revenue(plant, horizon, 0.0, pv_only_mw(plant, horizon))[kept].sum()),
        best.warnings,
    )


def _index(name: str, data: Any, kind: type) -> pd.DatetimeIndex:
    index = data.index if isinstance(data, kind) else None  # type: ignore[attr-defined]
    if not isinstance(index, pd.DatetimeIndex):
        raise InputError(f"{name} must be a pandas {kind.__name__} with a DatetimeIndex")
    return index


def _period_hours(starts: pd.DatetimeIndex) -> float:
    """The step, which must be even: a missing row would otherwise pass for a long period."""
    if len(starts) < 2:
        raise InputError("prices needs at least two rows, to show the length of a period")
    if starts.hasnans:
        raise InputError("prices has a row with no time")
    # Ticks count in UTC, so a change of clocks is no gap.
    ticks = starts.asi8
    steps_s = (ticks[1:] - ticks[:-1]) / _TICKS_PER_S[starts.unit]
    step_s = float(steps_s.min())
    if step_s <= 0:
        stamp = starts[int(steps_s.argmin()) + 1]
        raise InputError(f"prices is repeated or out of order at {stamp.isoformat()}")
    if steps_s.max() > step_s:
        stamp = starts[int((steps_s > step_s).argmax())] + pd.Timedelta(seconds=step_s)
        raise InputError(f"prices has no row for {stamp.isoformat()}")
    return step_s / SECONDS_PER_HOUR


def _aligned(name: str, data: Any, kind: type, starts: pd.DatetimeIndex) -> Any:
    """`data` on the plan's periods, with NaN where it has no row."""
    index = _index(name, data, kind)
    if index is starts or (index.dtype == starts.dtype and index.equals(starts)):
        return data
    if (index.tz is None) != (starts.tz is None):
        raise InputError(f"{name} and prices must both have a time zone, or neither")
    inside = (index >= starts[0]) & (index < starts[-1] + (starts[1] - starts[0]))
    data, index = data[inside], index[inside]
    if index.has_duplicates:
        raise InputError(f"{name} has two rows for {index[index.duplicated()][0].isoformat()}")
    if len(stray := index[starts.get_indexer(index) < 0]):
        raise InputError(
            f"{name} has a row at {stray[0].isoformat()}, inside a period: "
            "resample it to the step of prices"
        )
    return data.reindex(starts)


def _floats(name: str, series: Any) -> Floats:
    try:
        return np.asarray(series.array, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must hold numbers: {error}") from None


def _values(name: str, series: Any, starts: pd.DatetimeIndex) -> Floats:
    values = _floats(name, _aligned(name, series, pd.Series, starts))
    if (missing := np.isnan(values)).any():
        raise InputError(f"{name} has no value for {starts[int(missing.argmax())].isoformat()}")
    return values


def _limit_arrays(limits: pd.DataFrame, starts: pd.DatetimeIndex) -> dict[str, Floats]:
    table = _aligned("limits", limits, pd.DataFrame, starts)
    for column in table:
        if column not in LIMIT_COLUMNS:
            raise InputError(f"limits has a column {column!r}; use {', '.join(LIMIT_COLUMNS)}")
    return {column: _floats(column, table[column]) for column in table}


def _periods_until(until: datetime | str, starts: pd.DatetimeIndex, hours: float) -> int:
    try:
        end = pd.Timestamp(until)
        if end.tz is None:
            end = end.tz_localize(starts.tz)
        count = (end - starts[0]) / pd.Timedelta(hours=hours)
    except (TypeError, ValueError) as error:
        raise InputError(f"until cannot be read as a time in the zone of prices: {error}") from None
    if not (0 < count < len(starts) + 1e-6 and abs(count - round(count)) < 1e-6):
        raise InputError(f"until ({until}) must be the end of one of the periods in prices")
    return round(count)
