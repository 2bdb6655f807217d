"""Batteries with heartbeats, sequences, status words and a BMS, and the tables that we ship."""

import re
import struct
from pathlib import Path

import pytest
from pytest import approx

from dpmc.core.commands.batch import Reason, Refused
from dpmc.core.signals import Instant, Setpoints
from dpmc.equipment.stepped import SteppedFleet
from dpmc.equipment.unit import STOPPED
from point_maps.register_table import shipped_tables
from support.equipment import QUICK, Bench, Keeper, LiveFleet, devices, serving
from support.plant import make_site
from support.station import free_port

MANUAL = (Path(__file__).parents[2] / "docs" / "register-tables.md").read_text("utf-8")
EXAMPLE = re.findall(r"```toml\n(.*?)```", MANUAL, re.S)[-1]
SMALL = {"storage": {"discharge_mw": 0.04, "charge_mw": 0.04, "energy_mwh": 0.16}}


def battery(registers, **keys):
    (table,) = devices(0, 1, (), **keys)
    return [table | {"registers": str(registers), "rating_mw": 0.04, "energy_mwh": 0.16}]


@pytest.fixture
def example(tmp_path):
    (tmp_path / "t.toml").write_text(EXAMPLE)
    return tmp_path / "t.toml"


class Scripted:
    """Bare registers by unit number and address, so that no reading of a table is shared."""

    def __init__(self, tables, words):
        self.words, self.written, self.now_s = words, [], 0
        self.site, self.keeper = make_site(devices=tables, **SMALL), Keeper()
        self.restart()

    def restart(self):
        self.fleet = SteppedFleet(self.site, self._answer, self.now_s)
        self.fleet.attach(self.keeper)

    def _answer(self, device, pdu):
        function, address, number = struct.unpack_from(">BHH", pdu)
        unit = device.unit_id
        if function > 4:
            words = [number >> 15] if function == 5 else struct.unpack(f">{number}H", pdu[6:])
            self.written += [(unit, address + n, word) for n, word in enumerate(words)]
            if function == 16:
                self.words.update({(unit, address + n): word for n, word in enumerate(words)})
            return pdu[:5]
        words = [self.words.get((unit, address + n), 0) for n in range(number)]
        if function < 3:
            return bytes([function, 1, words[0]])
        return struct.pack(f">BB{number}H", function, 2 * number, *words)

    def tick(self, ess_w=0, **more):
        """Returns what was written."""
        self.now_s, self.written = self.now_s + 1, []
        self.measured = self.fleet.read(Instant(0, self.now_s))
        self.status = self.measured.devices[0]
        self.fleet.write(Setpoints(ess_w, 0, **more))
        return self.written


def scripted_example(example):
    words = {(1, 12): 2, (9, 0): 600, (9, 1): 8000, (9, 2): 25, (9, 3): 45}
    return Scripted(battery(example, bms_unit_id=9), words)


def test_status_words_scale_factors_and_a_bms_are_read(example):
    device = scripted_example(example)
    device.words |= {(1, 10): 1234, (1, 11): 0xFFFF, (1, 12): 0x0102, (1, 7): 1}
    device.tick()
    measured = device.measured
    assert (measured.ess.power_w, measured.soc_pct) == approx((-123.4, 60))
    assert (measured.charge_max_w, measured.discharge_max_w) == (20_000, 36_000)
    assert (device.status.alarm, device.status.state) == ("reports a warning: door open", "running")
    device.words |= {(1, 11): 1, (1, 12): 2, (9, 4): 0x0006}
    device.tick()
    assert (device.measured.ess.power_w, device.measured.discharge_max_w) == (12_340, 0)
    assert device.status.alarm == "reports a fault: insulation low"


def test_direction_and_size_turn_through_zero(example):
    device = scripted_example(example)
    assert device.tick(30_000) == [
        *[(1, 99, 3), (1, 102, 30)],
        *[(1, 101, 0), (1, 100, 0xBB), (1, 101, 300), (1, 103, 1)],
    ]
    device.words[1, 10] = 20_000
    assert device.tick(20_000) == [(1, 101, 200), (1, 103, 2)]
    assert device.tick(-5_000) == [
        *[(1, 102, 60), (1, 101, 0), (1, 100, 0xAA), (1, 101, 50), (1, 103, 3)]
    ]


def test_sequences_pause_wait_and_give_up(example):
    device = scripted_example(example)

    def steps(seconds, **more):
        return [[w for w in device.tick(**more) if w[1] < 99] for _ in range(seconds)]

    assert steps(1) == [[]]
    for contactors, last in (2, [(1, 0, 1)]), (0, []):
        device.words[1, 12], device.words[9, 21] = 2, 0
        assert steps(3, energize=False) == [[(1, 0, 0)], [], [(9, 20, 0)]]
        device.words[1, 12] = 1
        assert steps(7, energize=False) == [[]] * 7
        assert steps(3) == [[(9, 20, 1)], [], []]
        device.words[9, 21] = contactors
        assert steps(1) == [last]
    assert steps(120) == [[]] * 120
    assert device.status.alarm == "did not start: waited 60 s in vain for register 21"
    device.fleet.reset("ess1", "ana")
    assert steps(2) == [[(1, 1, 1)], [(1, 1, 0)]]


def test_a_stop_does_not_wait_for_a_reset(example):
    example.write_text(EXAMPLE.replace("wait_s = 1 }", "wait_s = 600 }"))
    device = scripted_example(example)
    device.tick()
    device.fleet.reset("ess1", "ana")
    assert (1, 1, 1) in device.tick()
    assert device.tick(energize=False)[0] == (1, 0, 0)


def test_a_megapack_gets_the_words_that_its_open_driver_sends():
    device = Scripted(battery("tesla-megapack"), {(1, 207): 1, (1, 208): 14_464})
    device.tick(-30_000)
    assert (device.measured.soc_pct, device.status.alarm) == (50, STOPPED)
    device.fleet.start_unit("ess1", "ana")
    assert device.tick(-30_000) == [(1, 1000, 1), (1, 1022, 0xAA55)]
    first, second = device.tick(-30_000), device.tick(-30_000)
    assert first == [(1, 1023, 60), (1, 1020, 0xFFFF), (1, 1021, 35_536), (1, 1022, 0x55AA)]
    assert second == [(1, 1022, 0xAA55)]


def test_a_sungrow_s_timeout_is_repeated_but_not_its_mode():
    device = Scripted(battery("sungrow-sh"), {(1, 13022): 500, (1, 12999): 0xCF})
    assert dict(write[1:] for write in device.tick(4000)) == {
        13079: 30,
        13050: 0xBB,
        13051: 4000,
        13049: 3,
    }
    assert device.tick(3000) == [(1, 13079, 30), (1, 13051, 3000)]


@pytest.mark.parametrize("name", [*shipped_tables(), "example"])
def test_each_table_drives_a_simulated_battery_through_all_its_states(name, example):
    tables = battery(example, bms_unit_id=9) if name == "example" else battery(name)
    tables[0]["own_timeout_s"] = 20
    bench = Bench(lag_s=0, devices=tables, **SMALL)
    for ess_mw, run in (0.02, True), (-0.01, True), (0, False), (0.03, True):
        bench.run(25, ess_mw=ess_mw, energize=run)
        assert (bench.ess_mw, bench.measured.ess.power_w / 1e6) == approx((ess_mw, ess_mw))
        assert (bench.plant.devices["ess1"].run, bench.faults) == (run, {})
    assert bench.idle(25)[-1] == 0
    bench.do("stop ess1")
    bench.run(10, ess_mw=0.03)
    assert bench.faults == {"ess1": STOPPED}


def test_a_bms_at_an_address_of_its_own_on_real_sockets(example):
    converter, bms = (f"127.0.0.1:{free_port()}" for _ in range(2))
    site = make_site(devices=battery(example, address=converter, bms_address=bms), **SMALL, **QUICK)
    with serving(site), LiveFleet(site) as live:
        live.setpoints = Setpoints(-20_000, 0)
        live.until(lambda measured: measured.ess.power_w == -20_000 and measured.soc_pct)
        live.setpoints = Setpoints(0, 0, energize=False)
        live.until(lambda _: live.status["ess1"].state == "stopped")


def test_a_command_register_that_cannot_be_read_is_not_asked_for_ever():
    device, asked = Scripted(battery("tesla-megapack"), {(1, 1000): 1, (1, 207): 1}), []
    answer = device._answer

    def shy(config, pdu):
        if pdu[0] == 3 and int.from_bytes(pdu[1:3]) == 1020:
            return asked.append(pdu)
        return answer(config, pdu)

    device.fleet = SteppedFleet(make_site(devices=battery("tesla-megapack"), **SMALL), shy)
    for _ in range(40):
        device.tick()
    assert (len(asked), device.status.alarm) == (2, "")


def test_each_shipped_table_names_its_source_and_is_in_the_manual():
    assert len(shipped_tables()) == 3
    for name, path in shipped_tables().items():
        assert re.search(r"NOT TRIED ON HARDWARE.*Facts from", path.read_text(), re.S)
        assert f"| `{name}` |" in MANUAL


@pytest.mark.parametrize("cause", ["stop", "drop", "kill"])
def test_a_reset_that_is_cut_short_is_not_left_held_on(example, cause):
    example.write_text(EXAMPLE.replace("wait_s = 1 }", "wait_s = 600 }"))
    device = scripted_example(example)
    device.tick()
    device.fleet.reset("ess1", "ana")
    assert (1, 1, 1) in device.tick()
    device.fleet.sessions["ess1"].known = cause == "stop"
    if cause == "kill":
        device.restart()
    written = [w for _ in range(5) for w in device.tick(energize=cause != "stop")]
    device.restart()
    written += device.tick()
    assert [w for w in written if w[:2] == (1, 1)] == [(1, 1, 0)]
    assert sum("not reset" in line or "reset released" in line for line in device.keeper.lines) == 1


def test_a_reset_that_the_next_process_could_not_end_is_not_begun(example):
    def refuse(key, data):
        raise Refused(Reason.NOT_STORED, "", "the disk is full")

    device = scripted_example(example)
    device.tick()
    device.keeper.keep = refuse
    device.fleet.reset("ess1", "ana")
    assert (1, 1, 1) not in [w for _ in range(40) for w in device.tick()]
    assert device.keeper.lines[-1] == "ess1: was not reset: waited 30 s in vain for the disk"


@pytest.mark.parametrize(
    ("name", "words"),
    [("tesla-megapack", {(1, 207): 1}), ("sungrow-sh", {(1, 13022): 500, (1, 12999): 0xCE})],
)
def test_a_shipped_battery_that_is_switched_off_gets_no_share(name, words):
    device = Scripted(battery(name), words)
    device.tick(30_000)
    assert (device.measured.discharge_max_w, device.status.setpoint_w or 0) == (0, 0)


def test_a_run_register_that_was_refused_for_a_while_still_shows_who_stopped_the_unit():
    tables = battery(Path(__file__).with_name("battery.toml"))
    device = Scripted(tables, {(1, 110): 500, (1, 220): 2})

    def waking(config, pdu):
        asleep = device.now_s < 30 and pdu[0] == 3 and int.from_bytes(pdu[1:3]) >= 200
        return b"\x83\x04" if asleep else device._answer(config, pdu)

    device.fleet = SteppedFleet(make_site(devices=tables, **SMALL), waking)
    written = [w for n in range(50) for w in device.tick(energize=not 40 < n < 44)]
    assert ((1, 220, 1) in written, device.status.alarm) == (False, STOPPED)


def test_with_always_a_version_1_table_gets_its_block_in_one_request_as_it_did():
    tables = devices(1, 1)
    registers = str(Path(__file__).with_name("battery.toml"))
    tables[2] |= {"registers": registers, "rating_mw": 40, "write_enable": "always"}
    bench = Bench(devices=tables)
    bench.run(1, ess_mw=-0.001)
    assert bench.writes("ess1") == [(200, [0, 100, 60, 802])]
