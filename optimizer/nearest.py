"""The nearest plan when not every wish can be met.

Wishes are taken strongest first. Each is met as nearly as it can be and then held there, so no
price is high enough to buy a miss, as it would be with penalty weights.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from optimizer import exact
from optimizer.model import Model
from optimizer.problem import Floats, SolverError
from optimizer.program import Indexes, Program, Term, rows_of

# A program, variables that measure the miss, and their weights.
Wish = tuple[Program, Indexes, Floats]

# Room left round a held miss. The plans that remain can be a set too thin for the solver to
# find again, so it gets more room, up to a kW or a kWh, before that is a failure.
_MARGINS = (1e-7, 1e-5, 1e-3)


def minimise(model: Model, cost: Floats, deadline: float) -> tuple[Floats, float]:
    """As `exact.minimise`, among the nearest plans. Idling must be within the model's bounds."""
    for margin in _MARGINS[:-1]:
        with suppress(SolverError):
            return _in_stages(model, cost, deadline, margin)
    return _in_stages(model, cost, deadline, _MARGINS[-1])


def _in_stages(model: Model, cost: Floats, deadline: float, margin: float) -> tuple[Floats, float]:
    width = model.program.width
    program, ramp_misses = model.program.softened(model.ramp_rows)
    model = replace(model, program=program)

    def ramp(model: Model) -> Wish:
        return model.program, ramp_misses, np.ones(ramp_misses.size)

    for wish in (_ess_commands, _pcc_commands, ramp, _reserves, _targets):
        program, variables, weights = wish(model)
        if not variables.size:
            continue
        miss = np.zeros(program.width)
        miss[variables] = weights
        x, _ = exact.minimise(replace(model, program=program), miss, deadline)
        ideal = np.where(weights > 0, program.lower[variables], program.upper[variables])
        if np.abs(x[variables] - ideal).max() < 1e-10:
            program = program.pinned(variables, ideal)
        else:
            program = program.with_rows(sparse.csr_matrix(miss), -np.inf, miss @ x + margin)
        model = replace(model, program=program)
    x, gap = exact.minimise(model, cost, deadline)
    return x[:width], gap


def _sooner_first(model: Model) -> Floats:
    """Weights that put a miss off for as long as possible, as the controller would."""
    return np.linspace(2.0, 1.0, model.horizon.hours.size)


def _soft_rows(
    model: Model, terms: list[Term], low: ArrayLike, high: ArrayLike, weights: Floats
) -> Wish:
    first = model.program.row_lower.size
    program = model.program.with_rows(rows_of(model.program.width, *terms), low, high)
    program, misses = program.softened(first + np.arange(weights.size))
    return program, misses, np.tile(weights, 2)


def _ess_commands(model: Model) -> Wish:
    """Commands that start later. They already bound the power, so more of it is nearer."""
    at, plant = model.columns, model.plant
    t = np.flatnonzero(model.limits.commanded)[model.limits.settled_mw.size :]
    weights = -(_sooner_first(model) * model.horizon.hours)[t]
    in_store = np.append(weights * plant.charge_efficiency, weights / plant.discharge_efficiency)
    return model.program, np.append(at.charge[t], at.discharge[t]), in_store


def _pcc_commands(model: Model) -> Wish:
    command = model.horizon.pcc_fixed_mw
    if command is None:
        command = np.empty(0)
    t = np.flatnonzero(~np.isnan(command))
    return _soft_rows(model, model.columns.pcc(t), command[t], command[t], np.ones(t.size))


def _reserves(model: Model) -> Wish:
    stored, floor, ceiling = model.columns.stored, model.limits.floor_mwh, model.limits.ceiling_mwh
    program = model.program
    t = np.flatnonzero((program.lower[stored] < floor) | (program.upper[stored] > ceiling))
    return _soft_rows(model, [(stored[t], 1.0)], floor[t], ceiling[t], _sooner_first(model)[t])


def _targets(model: Model) -> Wish:
    targets = model.horizon.targets
    t = np.array([target.period for target in targets], dtype=np.intp)
    low = np.array([target.soc_pct for target in targets]) * model.plant.energy_mwh / 100
    high = np.where([target.at_least for target in targets], np.inf, low)
    return _soft_rows(model, [(model.columns.stored[t], 1.0)], low, high, _sooner_first(model)[t])
