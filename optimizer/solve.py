"""The revenue-optimal dispatch for one horizon."""

import math
import time
from contextlib import suppress

import numpy as np

from optimizer import exact, nearest
from optimizer.limits import Limits, holding_band_mwh, limits_of, nearest_band_mwh
from optimizer.model import Model, build, cost_scale, costs
from optimizer.problem import (
    Dispatch,
    Floats,
    Horizon,
    Plant,
    SolverError,
    check_number,
    revenue,
)
from optimizer.program import InfeasibleError
from optimizer.shortfalls import shortfalls

__all__ = ["SolverError", "solve"]

_DUST_MW = 1e-6  # a watt: solver rounding, which must not read as a charge or an import
# A search ends on a count of nodes, so that equal inputs give equal plans. Nodes cost more on a
# longer horizon. This count takes about a quarter of the time limit, which stays as a backstop.
_NODE_PERIODS_PER_S = 30_000


def solve(plant: Plant, horizon: Horizon, *, time_limit_s: float = 30.0) -> Dispatch:
    """Earn the most that the plant's limits allow.

    A command, ramp, reserve or target that cannot be met gives the nearest plan and a warning.
    SolverError means that the solver failed, or had no plan at all within the time limit.
    """
    check_number("time_limit_s", time_limit_s, 0)
    deadline = time.monotonic() + time_limit_s
    nodes = math.ceil(_NODE_PERIODS_PER_S * time_limit_s / horizon.hours.size)
    limits = limits_of(plant, horizon)
    cost = costs(plant, horizon)
    if not _commands_need_solving(horizon, limits):
        # Only a ramp limit or a cycle cap can make this band infeasible.
        with suppress(InfeasibleError):
            model = build(plant, horizon, limits, nearest_band_mwh(plant, horizon, limits))
            return _dispatch(model, *exact.minimise(model, cost, deadline, nodes))
    model = build(plant, horizon, limits, holding_band_mwh(limits))
    return _dispatch(model, *nearest.minimise(model, cost, deadline, nodes))


def _commands_need_solving(horizon: Horizon, limits: Limits) -> bool:
    if limits.commanded[limits.settled_mw.size :].any():
        return True
    return horizon.pcc_fixed_mw is not None and not np.isnan(horizon.pcc_fixed_mw).all()


def _clean(power_mw: Floats) -> Floats:
    return np.where(np.abs(power_mw) < _DUST_MW, 0.0, power_mw)


def _dispatch(model: Model, x: Floats, gap: float) -> Dispatch:
    """Read the plan, clipped so that rounding never puts a value outside its limit."""
    plant, horizon, limits, at = model.plant, model.horizon, model.limits, model.columns
    x = np.minimum(np.maximum(x, model.program.lower), model.program.upper)
    pv = _clean(x[at.pv])
    ess = _clean(x[at.discharge] - x[at.charge])
    pcc = _clean(np.minimum(np.maximum(pv + ess, -limits.import_mw), limits.export_mw))
    soc = (x[at.stored] * (100 / plant.energy_mwh)).round(10)
    warnings = list(shortfalls(plant, horizon, ess, pcc, soc))
    if gap > 0:
        warnings.append(
            "the time limit ended the search: the best plan may earn up to "
            f"{gap / cost_scale(plant, horizon):,.2f} more"
        )
    return Dispatch(pv, ess, pcc, soc, revenue(plant, horizon, ess, pcc), tuple(warnings))
