import pytest

from logical_nodes.errors import InputError
from support.plant import REFERENCE, Loop, make_site

RATINGS = [(table, key) for table in ("pv", "storage") for key in REFERENCE[table]]


@pytest.mark.parametrize(("table", "key"), [*RATINGS, ("grid", "export_limit_mw")])
def test_a_rating_runs_at_one_watt_and_is_refused_below(table, key):
    loop = Loop(pv_mw=1e-6, **{table: {key: 1e-6}})
    loop.write({"DTCD1.ModEna": True})
    loop.run(3)
    assert not [name for name in loop.alarms if name.startswith("function:")]
    with pytest.raises(InputError, match=f"{table}.{key}: must be greater than or equal to"):
        make_site(**{table: {key: 1e-320}})
