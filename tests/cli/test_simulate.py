import pandas as pd
import pytest

from support.studies import arguments, cli, contents, reference_year, refused, summary, write_series


def test_the_reference_day_keeps_every_limit(shared, tmp_path):
    cli("simulate", *reference_year(shared), "--day", "2023-06-10", "--out", tmp_path)
    assert {"plant_schedule.csv", "ess_schedule.csv", "schedules.json"} < set(contents(tmp_path))
    trace = pd.read_csv(tmp_path / "trace.csv")
    assert ",".join(trace) == "time,pv_available_mw,pv_mw,ess_mw,pcc_mw,target_mw,soc_pct,binding"
    assert len(trace) == 86_400
    assert trace.pcc_mw.between(0, 100).all()
    assert trace.soc_pct.between(10, 90).all()
    assert trace.soc_pct.iloc[-1] == pytest.approx(50, abs=1)
    price = pd.read_csv(tmp_path / "plant_schedule.csv").price.to_numpy().repeat(900)
    figures = summary(tmp_path)
    assert figures["revenue"] == pytest.approx(price @ trace.pcc_mw / 3600)
    assert figures["pv_only_revenue"] == pytest.approx(price.clip(0) @ trace.pv_available_mw / 3600)
    assert figures["revenue"] > figures["pv_only_revenue"]
    assert figures["warnings"] == []
    assert (tmp_path / "report.html").stat().st_size < 250_000


def test_the_long_day_on_a_plant_with_losses(tmp_path):
    flaws = {"loss_pct": 2, "auxiliary_mw": 0.5}
    cli("simulate", *arguments(tmp_path, "2023-11-05", simulator=flaws))
    trace = pd.read_csv(tmp_path / "out" / "trace.csv")
    assert len(trace) == trace.time.nunique() == 90_000
    assert list(trace.time[[3600, 7200]]) == [f"2023-11-05T01:00:00-0{h}:00" for h in (7, 8)]
    units = trace.pv_mw + trace.ess_mw
    assert (trace.pcc_mw - (units - 0.02 * units.abs() - 0.5)).abs().max() < 1e-5


def test_a_gap_in_the_actuals_is_refused_by_its_time(tmp_path):
    actual = write_series(tmp_path / "a.csv", "power_mw", lambda at: None if at.hour == 9 else 5)
    given = [*arguments(tmp_path), "--pv-actual", actual]
    for day in ([], ["--day", "2023-06-10"]):
        message = refused("simulate", *given, *day)
        assert "a.csv" in message
        assert "from 2023-06-10T09:00:00-07:00" in message
    assert not (tmp_path / "out").exists()
