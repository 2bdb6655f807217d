"""The exact optimum by dynamic programming, where only stored energy links the periods.

A search over binaries cannot tell apart the countless orders in which like periods may charge and
discharge. Here they all lead to the same stored energy, so they cost nothing extra. The least cost
from a period to the end is piecewise linear in stored energy, and is kept whole, with no grid.
"""

import time
from typing import NamedTuple

import numpy as np

from optimizer.model import Model
from optimizer.problem import Floats

# Shares of the battery's energy, and of its worth at the dearest price. Any finer, and rounding
# makes false corners, which multiply from period to period.
_SAME_ENERGY = 1e-13
_SAME_COST = 1e-12
# Bounds on memory, in corners. A curve usually has tens of them, and seldom over 300.
_MOST_IN_A_CURVE = 20_000
_MOST_IN_ALL = 10_000_000


class Curve(NamedTuple):
    """A piecewise linear cost, by its corners in rising order. There may be only one."""

    mwh: Floats
    cost: Floats

    def at(self, mwh: Floats) -> Floats:
        return np.interp(mwh, self.mwh, self.cost)


class _Tolerance(NamedTuple):
    mwh: float
    cost: float


def cheapest(model: Model, cost: Floats, deadline: float) -> Floats | None:
    """The best point within the model's ranges and its bounds on power.

    Rows across periods, such as ramps and cycle caps, are left for the caller to check.
    None means that the curves grew too large, or that time ran out.
    """
    energy_mwh, hours = model.plant.energy_mwh, model.horizon.hours
    dearest = max(float(np.abs(cost[block] / hours).max()) for block in model.columns)
    same = _Tolerance(_SAME_ENERGY * energy_mwh, _SAME_COST * dearest * energy_mwh)
    low, high = model.stored_range_mwh
    moves = _moves(model, cost, same)

    ends = np.unique([low[-1], high[-1]])
    ahead, corners = [Curve(ends, np.zeros(ends.size))], 0
    for t in range(hours.size - 1, 0, -1):
        ahead.append(_step_back(ahead[-1], moves[t], low[t - 1], high[t - 1], same))
        size = ahead[-1].mwh.size
        corners += size
        if size > _MOST_IN_A_CURVE or corners > _MOST_IN_ALL or time.monotonic() > deadline:
            return None

    stored = [model.limits.start_mwh]
    for move, later in zip(moves, reversed(ahead), strict=True):
        stored.append(_best_step(later, move, stored[-1]))
    ess_mw = _ess_mw(model, np.diff(stored))
    points, costs = _operating_points(model, cost, ess_mw)
    best = points[:, costs.argmin(axis=0), np.arange(ess_mw.size)]
    return np.append(best, stored[1:])


def _ess_mw(model: Model, gain_mwh: Floats) -> Floats:
    plant = model.plant
    per_mwh = np.where(gain_mwh > 0, 1 / plant.charge_efficiency, plant.discharge_efficiency)
    return -gain_mwh * per_mwh / model.horizon.hours


def _operating_points(model: Model, cost: Floats, ess_mw: Floats) -> tuple[Floats, Floats]:
    """PV, charge, discharge and import, and their cost, for the three uses of PV that can be best.

    Those are the least, the most, and as much as the battery takes. Periods are the last axis.
    """
    at, (pcc_low, pcc_high) = model.columns, model.pcc_range_mw
    least = np.maximum(pcc_low - ess_mw, 0.0)
    most = np.minimum(pcc_high - ess_mw, model.horizon.pv_mw)
    pv = np.stack([least, most, np.clip(-ess_mw, least, most)])
    points = np.maximum(np.broadcast_arrays(pv, -ess_mw, ess_mw, -ess_mw - pv), 0.0)
    return points, np.sum([cost[block] * mw for block, mw in zip(at[:4], points, strict=True)], 0)


def _moves(model: Model, cost: Floats, same: _Tolerance) -> list[Curve]:
    """Each period's least cost against the energy that the battery gains in it."""
    at, plant, lower, upper = model.columns, model.plant, model.program.lower, model.program.upper
    pv, (pcc_low, pcc_high) = model.horizon.pv_mw, model.pcc_range_mw
    least = np.maximum(lower[at.discharge] - upper[at.charge], pcc_low - pv)
    most = np.minimum(upper[at.discharge] - lower[at.charge], pcc_high)
    kinks = [least, most, 0 * pv, -pv, pcc_low, pcc_high - pv]
    ess_mw = np.sort(np.clip(kinks, least, most), axis=0)
    # With cheap imports there is one more, where curtailing to import overtakes exporting.
    costs = _operating_points(model, cost, ess_mw)[1]
    lead = costs[0] - costs[1]
    switches = ess_mw[:-1] + np.diff(ess_mw, axis=0) * _zero_at(lead[:-1], lead[1:])
    ess_mw = np.sort(np.vstack([ess_mw, switches]), axis=0)[::-1]

    costs = _operating_points(model, cost, ess_mw)[1].min(axis=0)
    per_mw = np.where(ess_mw < 0, plant.charge_efficiency, 1 / plant.discharge_efficiency)
    gain_mwh = -ess_mw * per_mw * model.horizon.hours
    return [_corners(x, y, same) for x, y in zip(gain_mwh.T, costs.T, strict=True)]


def _zero_at(left: Floats, right: Floats) -> Floats:
    """How far from left to right a line passes zero, as a share. 0 if it does not."""
    return np.divide(left, left - right, out=np.zeros(left.shape), where=left * right < 0)


def _corners(mwh: Floats, cost: Floats, same: _Tolerance) -> Curve:
    """The curve through points in rising order, without those on a straight line."""
    xs: list[float] = []
    ys: list[float] = []
    for x, y in zip(mwh.tolist(), cost.tolist(), strict=True):
        if xs and x - xs[-1] <= same.mwh:
            continue
        if len(xs) > 1:
            on_line = ys[-2] + (y - ys[-2]) * (xs[-1] - xs[-2]) / (x - xs[-2])
            if abs(on_line - ys[-1]) <= same.cost:
                del xs[-1], ys[-1]
        xs.append(x)
        ys.append(y)
    return Curve(np.array(xs), np.array(ys))


def _best_step(later: Curve, move: Curve, stored: float) -> float:
    """The energy to go to from `stored`. The best is at a corner of one curve or the other."""
    options = np.append(stored + move.mwh, later.mwh)
    options = options.clip(stored + move.mwh[0], stored + move.mwh[-1])
    options = options.clip(later.mwh[0], later.mwh[-1])
    costs = move.at(options - stored) + later.at(options)
    return float(options[costs.argmin()])


def _step_back(later: Curve, move: Curve, low: float, high: float, same: _Tolerance) -> Curve:
    """The least of `move` plus `later`, against the energy stored before the move."""
    grid = np.unique(np.subtract.outer(later.mwh, move.mwh).clip(low, high))
    grid = grid[np.append(True, np.diff(grid) > same.mwh)]
    if grid.size == 1:
        return Curve(grid, np.zeros(1))
    left, right = _choices(later, move, grid)
    mwh, cost = _lower_envelope(grid, left, right)
    return _corners(mwh, cost - cost.min(), same)


def _choices(later: Curve, move: Curve, grid: Floats) -> tuple[Floats, Floats]:
    """The cost of each choice (row) at both ends of each cell of the grid, in which it is linear.

    A choice is a corner of `move`, or the best corner of `later` that one piece of `move` reaches.
    """
    reached = np.searchsorted(later.mwh, (grid[:-1] + grid[1:]) / 2 + move.mwh[:, None])
    by_corner = move.cost[:, None] + later.at(grid + move.mwh[:, None])
    outside = np.where((reached == 0) | (reached == later.mwh.size), np.inf, 0.0)
    left, right = [by_corner[:, :-1] + outside], [by_corner[:, 1:] + outside]
    for piece, slope in enumerate(np.diff(move.cost) / np.diff(move.mwh)):
        first, last = reached[piece : piece + 2]
        tilted = np.append(later.cost + slope * later.mwh, np.inf)
        best = np.minimum.reduceat(tilted, reached[piece : piece + 2].T.ravel())[::2]
        best[first == last] = np.inf
        line = move.cost[piece] - slope * (grid + move.mwh[piece])
        left.append(best + line[:-1])
        right.append(best + line[1:])
    return np.vstack(left), np.vstack(right)


def _lower_envelope(grid: Floats, left: Floats, right: Floats) -> tuple[Floats, Floats]:
    """Points on the least of the lines in each cell, among them all of its corners."""
    mwh, cost = [grid], [np.append(left.min(axis=0), right[:, -1].min())]
    cells = np.flatnonzero(left.argmin(axis=0) != right.argmin(axis=0))
    left, right = (np.minimum(side[:, cells], 1e100) for side in (left, right))
    share = _zero_at(left[:, None] - left, right[:, None] - right)
    one, other, crossed = np.nonzero(share > 0)
    share, crossed = share[one, other, crossed][one < other], crossed[one < other]
    mwh.append(grid[cells[crossed]] + share * np.diff(grid)[cells[crossed]])
    cost.append((left[:, crossed] + share * (right - left)[:, crossed]).min(axis=0))
    points = np.concatenate(mwh)
    order = points.argsort(kind="stable")
    return points[order], np.concatenate(cost)[order]
