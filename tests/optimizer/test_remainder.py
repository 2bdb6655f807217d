from dataclasses import replace

import numpy as np
import pytest

from optimizer.problem import Horizon, Target
from optimizer.remainder import remainder
from optimizer.solve import solve
from support.planning import PLANT


def first_and_later(seed, plant, done=5, count=24):
    random = np.random.default_rng(seed)
    price, pv_mw = random.uniform(-20, 100, count), random.uniform(0, 100, count)
    first = Horizon(np.ones(count), price, pv_mw, 50.0, targets=(Target(count - 1, 50),))
    solved = solve(plant, first)
    later = Horizon(
        np.ones(count - done),
        price[done:],
        pv_mw[done:],
        float(solved.soc_pct[done - 1]),
        targets=(Target(count - done - 1, 50),),
    )
    return first, solved, later


@pytest.mark.parametrize("import_mw", [0, 40])
@pytest.mark.parametrize("seed", range(5))
def test_it_earns_what_solving_again_would(seed, import_mw):
    plant = replace(PLANT, import_limit_mw=import_mw)
    first, solved, later = first_and_later(seed, plant)
    rest = remainder(plant, later, first, solved)
    assert rest.revenue == pytest.approx(solve(plant, later).revenue, rel=1e-6)


def test_any_news_calls_for_a_new_plan():
    first, solved, later = first_and_later(0, PLANT)
    for change in (
        {"soc_start_pct": later.soc_start_pct + 0.01},
        {"price": later.price + 1},
        {"pv_mw": later.pv_mw * 0.99},
        {"hours": later.hours / 2},
        {"import_price": later.price},
        {"export_max_mw": later.pv_mw},
        {"targets": (Target(18, 60),)},
    ):
        assert remainder(PLANT, replace(later, **change), first, solved) is None, change
    assert remainder(replace(PLANT, max_cycles_per_day=1), later, first, solved) is None
