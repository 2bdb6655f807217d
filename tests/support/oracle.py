"""Exact reference optimum for an AC-coupled PV plus battery plant.

Deliberately plain: one binary per period, no reformulation, no OR-Tools, and no code shared with
the planner. A second binary appears only when imports have a price of their own.
Battery power is measured on the AC side.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

Floats = NDArray[np.float64]


@dataclass(frozen=True, kw_only=True)
class AnyPlant:
    """What all three oracles take. An import limit of zero means charging from PV only."""

    energy_mwh: float = 160.0
    soc_min: float = 0.1
    soc_max: float = 0.9
    soc_start: float = 0.5
    soc_end: float = 0.5
    export_limit_mw: float = 100.0
    import_limit_mw: float = 0.0
    wear_cost_per_mwh: float = 0.0


@dataclass(frozen=True, kw_only=True)
class AcPlant(AnyPlant):
    power_mw: float = 40.0
    charge_efficiency: float = 0.95
    discharge_efficiency: float = 0.95


@dataclass(frozen=True, kw_only=True)
class Plant(AcPlant):
    """With the limits that only this oracle knows."""

    ramp_mw_per_period: float | None = None
    max_discharge_mwh: float | None = None
    end_at_least: bool = False


@dataclass(frozen=True)
class Optimum:
    """Best revenue, net of wear, and one dispatch that earns it."""

    revenue: float
    pv_used_mw: Floats
    charge_mw: Floats
    discharge_mw: Floats
    stored_mwh: Floats  # at the end of each period

    @property
    def export_mw(self) -> Floats:
        """Net power at the PCC; negative when importing."""
        return self.pv_used_mw + self.discharge_mw - self.charge_mw


def optimum(
    prices: ArrayLike,
    pv_mw: ArrayLike,
    step_hours: float,
    plant: Plant,
    *,
    import_prices: ArrayLike | None = None,
    charge_max_mw: ArrayLike = np.inf,
    discharge_max_mw: ArrayLike = np.inf,
    export_max_mw: ArrayLike = np.inf,
    import_max_mw: ArrayLike = np.inf,
    soc_floor: ArrayLike = 0.0,
    lp_first: bool = False,
) -> Optimum:
    """Maximise revenue; raise ValueError on bad input or an infeasible plant.

    `lp_first` halves the time of a year. The relaxation is an upper bound, so its answer is the
    optimum if it never charges while it discharges, nor buys while it sells.
    """
    price, pv = np.asarray(prices, dtype=float), np.asarray(pv_mw, dtype=float)
    if price.ndim != 1 or price.size == 0 or price.shape != pv.shape:
        raise ValueError("prices and pv_mw must be non-empty 1-D series of equal length")
    if not (np.isfinite([price, pv]).all() and pv.min() >= 0 and step_hours > 0):
        raise ValueError("need finite series, pv_mw >= 0 and step_hours > 0")
    if not plant.soc_min <= plant.soc_end <= plant.soc_max:
        raise ValueError("soc_end must lie between soc_min and soc_max")

    n, power, energy = price.size, plant.power_mw, plant.energy_mwh
    zero, one = np.zeros(n), np.ones(n)
    blocks = 5 if import_prices is None else 7
    # Each selector picks one block of n variables out of the full vector.
    used, charge, discharge, stored, charging, *metered = (
        sparse.eye_array(n, blocks * n, k=block * n, format="csr") for block in range(blocks)
    )
    export = used + discharge - charge
    gain = step_hours * (plant.charge_efficiency * charge - discharge / plant.discharge_efficiency)
    previous = sparse.eye_array(n, k=-1, format="csr") @ stored
    opening = np.r_[plant.soc_start * energy, zero[1:]]

    lower = np.r_[zero, zero, zero, np.maximum(plant.soc_min * one, soc_floor) * energy, zero]
    powers = np.minimum(power * one, charge_max_mw), np.minimum(power * one, discharge_max_mw)
    upper = np.r_[pv, *powers, plant.soc_max * energy * one, one]
    lower[4 * n - 1] = max(lower[4 * n - 1], plant.soc_end * energy)
    if not plant.end_at_least:
        upper[4 * n - 1] = plant.soc_end * energy
    integrality = np.r_[np.zeros(4 * n), one]
    earnings = step_hours * (price @ export - plant.wear_cost_per_mwh * one @ discharge)
    most_out = np.minimum(plant.export_limit_mw, export_max_mw)
    most_in = np.minimum(plant.import_limit_mw, import_max_mw)
    rows = [
        LinearConstraint(stored - previous - gain, opening, opening),
        LinearConstraint(export, -most_in, most_out),
        LinearConstraint(charge - power * charging, ub=0),
        LinearConstraint(discharge + power * charging, ub=power),
    ]
    exclusive = [(charge, discharge)]

    if plant.ramp_mw_per_period is not None and n > 1:
        ramp = plant.ramp_mw_per_period
        rows.append(LinearConstraint(export[1:] - export[:-1], -ramp, ramp))
    if plant.max_discharge_mwh is not None:
        rows.append(LinearConstraint(step_hours * one @ discharge, ub=plant.max_discharge_mwh))
    if import_prices is not None:
        bought, buying = metered
        sold, limit = export + bought, plant.export_limit_mw
        rows += [
            LinearConstraint(sold, lb=0),
            LinearConstraint(sold + limit * buying, ub=limit),
            LinearConstraint(bought - power * buying, ub=0),
        ]
        exclusive.append((bought, sold))
        earnings -= step_hours * (np.asarray(import_prices) - price) @ bought
        lower, upper = np.r_[lower, zero, zero], np.r_[upper, power * one, one]
        integrality = np.r_[integrality, zero, one]

    solve = partial(milp, -earnings, constraints=rows, bounds=Bounds(lower, upper))
    result = solve() if lp_first else None
    if not (result and result.success) or any(
        np.minimum(one_way @ result.x, other @ result.x).max() > 0 for one_way, other in exclusive
    ):
        result = solve(integrality=integrality, options={"mip_rel_gap": 0.0})
    if result.status != 0:
        raise ValueError(f"no proven optimum: {result.message}")
    x = result.x
    return Optimum(-float(result.fun), used @ x, charge @ x, discharge @ x, stored @ x)
