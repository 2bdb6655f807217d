"""The one sentence, for each kind of reason. The plant keeps 0.1 MW clear of a limit."""

from types import SimpleNamespace

import pytest

from dpmc.web.why import binding, stack_rows, summary
from support.plant import MW, NOON_S, Loop

FOLLOW = {"DWFL2.ModEna": True, "DWFL2.FolWTgt": 80 * MW}
FOLLOWING = "following a target from test"
LIMIT = {"DWMX1.ModEna": True, "DWMX1.WMaxSptPct": 60}
OBEYING = "obeying the charge/discharge command from test"


def command(pct):
    return {"DWGC1.ModEna": True, "DWGC1.WSptPct": pct}


def settled(pv_mw, soc_pct, writes):
    loop = Loop(pv_mw, soc_pct)
    loop.write(writes)
    loop.run(20)
    titles = {name: node.title for name, node in loop.controller.nodes.by_name.items()}
    return SimpleNamespace(site=loop.site, titles=titles), loop.controller.snapshot()


@pytest.mark.parametrize(
    ("pv_mw", "soc_pct", "writes", "expected"),
    [
        (50, 50, {}, "Battery at rest: nothing asks for power"),
        (50, 50, FOLLOW, f"Discharging 30 MW: {FOLLOWING}"),
        (
            48,
            50,
            FOLLOW | LIMIT,
            f"Discharging 11.9 MW: {FOLLOWING}, held back by the utility's 60 % limit",
        ),
        (
            70,
            50,
            FOLLOW | LIMIT,
            f"Charging 10.1 MW: {FOLLOWING}, overruled by the utility's 60 % limit",
        ),
        (70, 50, LIMIT, "Charging 10.1 MW: required by the utility's 60 % limit"),
        (
            70,
            90,
            LIMIT,
            "Battery at rest: nothing asks for power; "
            "PV is curtailed to 60 MW for the utility's 60 % limit",
        ),
        (
            0,
            50,
            FOLLOW | LIMIT | {"DWMX1.WMaxSptPct": 0},
            f"Battery at rest: {FOLLOWING}, held back by the utility's 0 % limit",
        ),
        (20, 50, FOLLOW, f"Discharging 40 MW: {FOLLOWING}, held back by the battery's rating"),
        (50, 10, FOLLOW, f"Battery at rest: {FOLLOWING}, held back by an empty battery"),
        (50, 90, command(-50), f"Battery at rest: {OBEYING}, held back by a full battery"),
        (5, 50, command(-50), f"Charging 5 MW: {OBEYING}, held back by the PV available"),
        (
            90,
            50,
            command(50),
            f"Discharging 9.9 MW: {OBEYING}, held back by the 100 MW export limit",
        ),
        (
            0,
            50,
            command(50) | {"DSTO1.DschWMax": 5 * MW},
            f"Discharging 5 MW: {OBEYING}, held back by a derate",
        ),
        (
            0,
            50,
            command(50) | {"DWGC1.SocUseMinPct": 60},
            f"Battery at rest: {OBEYING}, held back by the storage reserve",
        ),
        (
            0,
            50,
            {"DTCD1.ModEna": True, "DTCD1.SocUseTgtPct": 25, "DTCD1.DateTgt": NOON_S + 7200},
            "Discharging 15.2 MW: heading for 30 % SoC by 14:00",
        ),
    ],
)
def test_the_sentence(pv_mw, soc_pct, writes, expected):
    assert summary(*settled(pv_mw, soc_pct, writes)) == expected


def test_the_rows_fold_to_the_stacks_own_range():
    station, snapshot = settled(48, 50, FOLLOW | LIMIT)
    rows = stack_rows(station, snapshot)
    assert [row.source for row in rows] == ["DSTO1", "DPCC1", "DWMX1", "DWFL2"]
    assert [row.left_max_mw for row in rows] == pytest.approx([40, 40, 11.9, 11.9], abs=0.05)
    assert rows[-1].left_max_mw * MW == pytest.approx(snapshot.outcome.max_w)
    assert (rows[-1].min_mw, rows[-1].max_mw) == (None, None)


@pytest.mark.parametrize(("target_mw", "expected"), [(60, "DWMX1"), (59, "DWFL2")])
def test_a_limit_binds_when_the_target_sits_on_it(target_mw, expected):
    writes = FOLLOW | LIMIT | {"DWFL2.FolWTgt": target_mw * MW}
    assert binding(*settled(48, 50, writes)) == expected
