"""A plan as the use case's two schedules: the plant's targets and the storage's parameters."""

from collections.abc import Mapping
from datetime import datetime
from math import isnan

import numpy as np

from logical_nodes.declare import Value
from logical_nodes.units import W_PER_MW
from optimizer.problem import Dispatch, Floats, Horizon, Plant
from schedules import Entry, Schedule

_DUST_MW = 1e-4


def _bounds_mw(plant: Plant, horizon: Horizon, dispatch: Dispatch) -> dict[str, Floats]:
    """What keeps following from undoing the plan when PV is off its forecast. NaN is no bound."""
    limit_mw = plant.export_limit_mw if horizon.export_max_mw is None else horizon.export_max_mw
    curtailed = dispatch.pv_mw < horizon.pv_mw - _DUST_MW
    capped = (horizon.price < 0) | (curtailed & (dispatch.pcc_mw < limit_mw - _DUST_MW))
    rationed = plant.max_cycles_per_day is not None
    return {
        "DWFL2.FolWTgtMax": np.where(capped, dispatch.pcc_mw, np.nan),
        # PV that the plan throws away must not fill the room that the plan is keeping.
        "DWFL2.FolStoWMin": np.where(capped & curtailed, dispatch.ess_mw, np.nan),
        # Nor may covering for a cloud spend the cycles that are kept for the best price.
        "DWFL2.FolStoWMax": np.where(rationed, np.maximum(dispatch.ess_mw, 0), np.nan),
    }


def _watts(power_mw: Floats) -> Floats:
    return np.round(power_mw * W_PER_MW) + 0.0  # adding zero turns -0.0 into 0.0


def to_schedules(
    plant: Plant,
    horizon: Horizon,
    dispatch: Dispatch,
    *,
    start: datetime,
    offsets_s: list[float],
    common: Mapping[str, Value],
    name: str,
    priority: int,
    owner: str,
) -> tuple[Schedule, Schedule]:
    """`offsets_s` are the periods' edges, counted from `start`; later periods are left out."""
    count = len(offsets_s) - 1
    plant_entries = [
        Entry(offset_s, {"DWFL2.FolWTgt": target_w})
        for offset_s, target_w in zip(
            offsets_s, _watts(dispatch.pcc_mw[:count]).tolist(), strict=False
        )
    ]
    bounds_mw = _bounds_mw(plant, horizon, dispatch)
    ess_entries: list[Entry] = []
    bounds_w = _watts(np.column_stack(list(bounds_mw.values()))[:count])
    marked_w = np.fmin(bounds_w, np.inf)  # NaN would differ from itself
    changes = np.flatnonzero((marked_w[1:] != marked_w[:-1]).any(axis=1)) + 1
    for period in (0, *changes.tolist()):
        values_w = (None if isnan(w) else w for w in bounds_w[period].tolist())
        ess_entries.append(Entry(offsets_s[period], dict(zip(bounds_mw, values_w, strict=True))))
    duration_s = offsets_s[-1]
    return (
        Schedule(f"{name}-plant", start, duration_s, tuple(plant_entries), priority, owner=owner),
        Schedule(
            f"{name}-ess",
            start,
            duration_s,
            tuple(ess_entries),
            priority,
            common={"DWFL2.FolWTgtMin": None, **common},
            owner=owner,
        ),
    )
