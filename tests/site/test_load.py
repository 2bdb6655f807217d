import pytest

from dpmc.site.load import load_site
from logical_nodes.errors import InputError

GOOD = """\
name = "Süd"
timezone = "Europe/Berlin"
[pv]
power_mw = 100
[storage]
discharge_mw = 40
charge_mw = 40
energy_mwh = 160
[grid]
export_limit_mw = 100
"""


def load(tmp_path, content):
    path = tmp_path / "site.toml"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return load_site(path)


def test_the_reference_site_opens(shared):
    plant = load_site(shared / "reference/site.toml").nameplate
    assert (plant.pv_w, plant.energy_wh, plant.import_limit_w) == (100e6, 160e6, 0)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_files_as_editors_save_them(tmp_path, encoding, newline):
    assert load(tmp_path, GOOD.replace("\n", newline).encode(encoding)) == load(tmp_path, GOOD)


def test_paths_are_relative_to_the_file_and_a_bare_port_is_loopback(tmp_path):
    site = load(tmp_path, GOOD + '[plan]\nprices = "in/p.csv"\n[dnp3]\nbind = 20001')
    assert (site.plan.prices, site.state_dir) == (tmp_path / "in/p.csv", tmp_path / "state")
    assert str(site.dnp3.bind) == "127.0.0.1:20001"


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (GOOD.replace("power_mw", "power_MW"), r"pv.power_MW: unknown key \(did you mean power_mw"),
        (GOOD.replace("energy_mwh = 160\n", ""), "storage.energy_mwh: missing"),
        (GOOD.replace("= 160", '= "160"'), "storage.energy_mwh: must be a valid number"),
        (GOOD.replace("= 160", "= nan"), "storage.energy_mwh: must be a finite number"),
        (GOOD.replace("= 160", "= -1"), "energy_mwh: must be greater than or equal to 0.000001"),
        (GOOD.replace("= 160", "= 160\ncharge_efficiency = 95"), "charge_efficiency: must be less"),
        (GOOD.replace("= 160", "= 160\nsoc_min_pct = 95"), r"soc_min_pct \(95\) must be below"),
        (GOOD.replace("= 160", "= 160,5"), "not valid TOML.*line 8"),
        (GOOD.replace("Europe/Berlin", "europe/berlin"), "write it as Europe/Berlin"),
        (GOOD.replace("Europe/Berlin", "../x"), "no zone is named"),
        (GOOD.replace("Europe/Berlin", "a." * 999 + "a/b"), "no zone is named"),
        (GOOD + "[plan]\nsoc_target_pct = 95", "outside the storage's SoC window"),
        (GOOD + "[plan]\nperiod_minutes = 7", "plan.period_minutes: must be 5, 15, 30 or 60"),
        (GOOD + "[settings.DWGC1]\nRpuMax = -1", "settings.DWGC1.RpuMax: -1 is below"),
        (GOOD + "[settings.DWGC9]\nRpuMax = 1", "settings.DWGC9.RpuMax: no such setting"),
        (GOOD + '[dnp3]\nbind = "plant:1"', "dnp3.bind: must be an IP address and a port"),
        (GOOD.encode("cp1252"), "line 1 is not UTF-8"),
        ("a = " + "[" * 5000, "not valid TOML"),
        ("a = " + "9" * 5000, "not valid TOML"),
        ("#" * 2**21, "at most 1 MiB"),
    ],
    ids=lambda value: value[-30:] if isinstance(value, str) else "bytes",
)
def test_a_bad_file_gets_one_line_with_the_file_the_place_and_the_cause(tmp_path, content, message):
    with pytest.raises(InputError, match=message) as caught:
        load(tmp_path, content)
    assert str(caught.value).startswith(str(tmp_path / "site.toml"))
    assert "\n" not in str(caught.value)
