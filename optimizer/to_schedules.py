"""A plan as the use case's two schedules: the plant's targets and the storage's parameters."""

from collections.abc import Mapping
from datetime import datetime

import numpy as np

from logical_nodes.declare import Value
from optimizer.problem import Dispatch, Floats, Horizon, Plant
from schedules import Entry, Schedule

W_PER_MW = 1e6
_DUST_MW = 1e-4


def ceilings_mw(plant: Plant, horizon: Horizon, dispatch: Dispatch) -> Floats:
    """The most that the PCC should export in each period, or NaN where more would be welcome."""
    limit_mw = plant.export_limit_mw if horizon.export_max_mw is None else horizon.export_max_mw
    curtailed = dispatch.pv_mw < horizon.pv_mw - _DUST_MW
    capped = (horizon.price < 0) | (curtailed & (dispatch.pcc_mw < limit_mw - _DUST_MW))
    return np.where(capped, dispatch.pcc_mw, np.nan)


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
    targets_w = np.round(dispatch.pcc_mw[:count] * W_PER_MW).tolist()
    ceilings_w = np.round(ceilings_mw(plant, horizon, dispatch)[:count] * W_PER_MW).tolist()
    charges_w = np.round(np.maximum(-dispatch.ess_mw[:count], 0) * W_PER_MW).tolist()
    plant_entries, ess_entries = [], []
    last: tuple[float | None, float | None] | None = None
    for offset_s, target_w, ceiling_w, charge_w in zip(
        offsets_s, targets_w, ceilings_w, charges_w, strict=False
    ):
        plant_entries.append(Entry(offset_s, {"DWFL2.FolWTgt": target_w + 0.0}))
        bounds: tuple[float | None, float | None] = (None, None)
        if ceiling_w == ceiling_w:
            # Storing spare PV is free, unless it takes the room kept for a paid import.
            bounds = (ceiling_w + 0.0, charge_w if plant.import_limit_mw else None)
        if bounds != last:
            last = bounds
            values = {"DWFL2.FolWTgtMax": bounds[0], "DWFL2.FolChaWMax": bounds[1]}
            ess_entries.append(Entry(offset_s, values))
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
