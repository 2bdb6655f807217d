"""Exact optimum of energy plus ancillary capacity for an AC-coupled PV plus battery plant.

All prices are known and the plant is a price taker. Each period of h hours has PV used u, charge c,
discharge d, closing energy e, a binary z, and an award r[k] >= 0 MW of each product k. Only the
battery provides products. With g = u + d - c at the PCC, UP the sum of the upward awards and DOWN
the sum of the downward ones:

    maximise  sum of h * (price * g - wear * d + sum_k price[k] * r[k])
    storage   e = e_before + h * (eta_c * c - d / eta_d),  e_min <= e <= e_max,  last e = soc_end
    mode      c <= P * z,  d <= P * (1 - z),  0 <= u <= pv
    battery   d - c + UP <= P                  c - d + DOWN <= P
    PCC       g + UP <= export limit           g - DOWN >= -import limit
    energy    x - sum_up hours[k] * r[k] / eta_d >= e_min    for x = e_before and for x = e
              x + sum_down hours[k] * r[k] * eta_c <= e_max  for x = e_before and for x = e

So stopping a charge counts as upward room, though the full award must still be backed by stored
energy, and a plant that cannot import offers downward only what it is exporting. Awards are paid
for capacity and never called: there is no deployed energy, mileage, penalty or limit on a product's
share. Every period is awarded on its own, so use hourly periods for a day-ahead market.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from support.oracle import AcPlant, Floats


@dataclass(frozen=True)
class Product:
    """A capacity product: its direction, the hours it must last, its price per MW and hour."""

    name: str
    up: bool
    hours: float
    prices: ArrayLike


@dataclass(frozen=True)
class Optimum:
    """Best revenue, net of wear, and one dispatch that earns it."""

    revenue: float
    pv_used_mw: Floats
    ess_mw: Floats  # positive is discharge
    stored_mwh: Floats  # at the end of each period
    awards_mw: dict[str, Floats]


def optimum(
    prices: ArrayLike,
    pv_mw: ArrayLike,
    step_hours: float,
    plant: AcPlant,
    products: Sequence[Product] = (),
) -> Optimum:
    """Maximise revenue; raise ValueError on bad input or an infeasible plant."""
    series = np.array([prices, pv_mw, *(k.prices for k in products)], dtype=float)
    if series.ndim != 2 or series.size == 0 or not np.isfinite(series).all():
        raise ValueError("prices and pv_mw must be finite, non-empty 1-D series of equal length")
    price, pv, *paid = series
    if pv.min() < 0 or step_hours <= 0 or any(k.hours < 0 for k in products):
        raise ValueError("need pv_mw >= 0, step_hours > 0 and hours >= 0")
    if not all(plant.soc_min <= s <= plant.soc_max for s in (plant.soc_start, plant.soc_end)):
        raise ValueError("soc_start and soc_end must lie between soc_min and soc_max")

    n, blocks, power = price.size, 5 + len(products), plant.power_mw
    eta_c, eta_d = plant.charge_efficiency, plant.discharge_efficiency
    low, high = plant.soc_min * plant.energy_mwh, plant.soc_max * plant.energy_mwh
    # Each selector picks one block of n variables out of the full vector.
    u, c, d, e, z, *r = (sparse.eye_array(n, blocks * n, k=b * n).tocsr() for b in range(blocks))
    ups = [(k.hours, x) for k, x in zip(products, r, strict=True) if k.up]
    downs = [(k.hours, x) for k, x in zip(products, r, strict=True) if not k.up]
    up, down = (sum((x for _, x in side), 0 * u) for side in (ups, downs))
    held, room = (sum((hours * x for hours, x in side), 0 * u) for side in (ups, downs))
    g, before = u + d - c, sparse.eye_array(n, k=-1).tocsr() @ e
    opening = np.r_[plant.soc_start * plant.energy_mwh, np.zeros(n - 1)]
    rows = [
        LinearConstraint(e - before - step_hours * (eta_c * c - d / eta_d), opening, opening),
        LinearConstraint(c - power * z, ub=0),
        LinearConstraint(d + power * z, ub=power),
        LinearConstraint(d - c + up, ub=power),
        LinearConstraint(c - d + down, ub=power),
        LinearConstraint(g + up, ub=plant.export_limit_mw),
        LinearConstraint(g - down, lb=-plant.import_limit_mw),
    ]
    for x, constant in ((before, opening), (e, 0.0)):
        rows.append(LinearConstraint(x - held / eta_d, lb=low - constant))
        rows.append(LinearConstraint(x + room * eta_c, ub=high - constant))
    lower, upper = np.zeros((blocks, n)), np.full((blocks, n), np.inf)
    upper[0], lower[3], upper[3], upper[4] = pv, low, high, 1
    lower[3, -1] = upper[3, -1] = plant.soc_end * plant.energy_mwh
    earnings = (
        price @ g
        - plant.wear_cost_per_mwh * d.sum(0)
        + sum(p @ x for p, x in zip(paid, r, strict=True))
    )
    best = milp(
        -step_hours * earnings,
        constraints=rows,
        integrality=z.sum(0),
        bounds=Bounds(lower.ravel(), upper.ravel()),
        options={"mip_rel_gap": 0.0},
    )
    if best.status != 0:
        raise ValueError(f"no proven optimum: {best.message}")
    awards = {k.name: x @ best.x for k, x in zip(products, r, strict=True)}
    return Optimum(-float(best.fun), u @ best.x, (d - c) @ best.x, e @ best.x, awards)
