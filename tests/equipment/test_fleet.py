"""The fleet on real sockets and its own thread."""

import asyncio
import threading
import time

import pytest
from pymodbus.pdu.register_message import ReadHoldingRegistersResponse
from pytest import approx

from dpmc.core.inverter_settings import InverterSettings, RampRates
from dpmc.core.signals import Setpoints
from dpmc.equipment.link import Link, NoAnswer, Port
from dpmc.equipment.worker import Beat
from dpmc.site.devices import Device
from support.equipment import QUICK, LiveFleet, devices, serving
from support.plant import MW, make_site
from support.station import free_port, wait_for


def site_with(equipment=(), counts=(2, 2), **keys):
    tables = devices(*counts, **keys or {"address": f"127.0.0.1:{free_port()}"})
    equipment = QUICK["equipment"] | dict(equipment)
    return make_site(devices=tables, control=QUICK["control"], equipment=equipment)


def writes(sim):
    return sum(machine.writes for machine in sim.plant.devices.values())


def at_pcc(mw):
    return lambda measured: measured.pcc.power_w == approx(mw * MW, abs=0.05 * MW)


def test_nothing_is_written_before_the_first_write_or_after_the_stop():
    site = site_with()
    with serving(site, "mixed") as sim:
        with LiveFleet(site) as live:
            assert live.ready == "devices=5/5"
            assert at_pcc(80)(live.tick())
            sim.control.run("sun 70")
            live.until(at_pcc(70))
            assert writes(sim) == 0
            live.setpoints = Setpoints(-10 * MW, 50 * MW)
            live.until(at_pcc(40))
        assert "fleet" not in [thread.name for thread in threading.enumerate()]
        with LiveFleet(site) as again:
            assert at_pcc(40)(again.tick())


def test_monitor_only_computes_shares_and_writes_nothing():
    site = site_with({"monitor_only": True})
    with serving(site) as sim, LiveFleet(site) as live:
        settings = InverterSettings(ramp_rates=RampRates(5))
        live.setpoints = Setpoints(10 * MW, 50 * MW, 1e6, 1e6, inverter=settings)
        live.until(lambda _: live.status["ess1"].setpoint_w == 5 * MW)
        live.setpoints = Setpoints(0, 0, energize=False)
        sim.control.run("sun 70")
        live.until(at_pcc(70))
        assert (live.ready, writes(sim)) == ("devices=5/5 monitor-only", 0)
        assert not any(status.fault for status in live.status.values())


def test_absent_devices_do_not_stop_the_start_and_are_found_later():
    # With this timeout, devices that each had to wait a turn would take many minutes to return.
    site = site_with({"timeout_s": 30.0})
    with LiveFleet(site) as live:
        measured = live.tick()
        assert live.ready == "devices=0/5"
        assert (measured.pcc.power_w, measured.pv.power_w, measured.soc_pct) == (None, None, None)
        assert {status.fault for status in measured.devices} == {"cannot be reached"}
        live.setpoints = Setpoints(10 * MW, 30 * MW)
        for _ in range(2):  # the second time it is a gateway that has restarted
            with serving(site):
                live.until(lambda _: all(s.online and not s.fault for s in live.status.values()))
                live.setpoints = Setpoints(10 * MW, live.setpoints.pv_limit_w + 5 * MW)
                live.until(at_pcc(10 + live.setpoints.pv_limit_w / MW))


def test_a_hanging_device_holds_up_no_other():
    address = f"127.0.0.1:{free_port()}"
    site = site_with({"timeout_s": 30.0, "stale_s": 2.0}, address=address, own_connection=True)
    with serving(site) as sim, LiveFleet(site) as live:
        live.setpoints = Setpoints(0, 100 * MW)
        live.until(lambda _: writes(sim) >= 8)
        sim.control.run("on hang ess1")
        live.setpoints = Setpoints(-10 * MW, 50 * MW)
        live.until(lambda m: at_pcc(40)(m) and not live.status["ess1"].online, timeout_s=25)
        assert live.status["ess1"].reading.power_w is None


@pytest.mark.parametrize("serial", [False, True], ids=["gateway", "serial"])
def test_a_shared_line_works_round_a_hanging_device_and_finds_it_again(tmp_path, serial):
    keys = {"serial": str(tmp_path / "tty"), "baud": 460800} if serial else {}
    site = site_with({"timeout_s": 0.2, "stale_s": 1.5}, **keys)
    with serving(site, faults=["hang pv1"]) as sim, LiveFleet(site) as live:
        live.setpoints = Setpoints(10 * MW, 70 * MW)
        live.until(at_pcc(70))  # pv1 gives 40 of the 50 kept for it
        assert live.status["pv1"].fault == "does not answer"
        sim.control.run("off hang pv1")
        live.until(at_pcc(80))


def test_between_two_timeouts_on_a_shared_line_the_others_finish_their_polls():
    site, order = site_with(counts=(1, 0)), []

    async def hanging(port):
        for _ in range(3):
            await port.link.probe_turn(port)
            with pytest.raises(NoAnswer):
                await port.read(40000, 2)
            order.append("timeout")

    async def healthy(port):
        for _ in range(4):
            await port.read(40000, 2)
        order.append("poll")

    async def exchange():
        link = Link(site.devices[0], 30)
        link._client.execute = answer
        ports = Port(link, 2), Port(link, 1)
        await asyncio.gather(hanging(ports[0]), healthy(ports[1]))
        link.close()

    async def answer(_, request):
        await asyncio.sleep(0)
        if request.dev_id == 2:
            raise TimeoutError
        return ReadHoldingRegistersResponse(registers=[0, 0])

    with serving(site):
        asyncio.run(exchange())
    assert order == ["timeout", "poll", "timeout", "timeout"]


def test_commands_are_repeated_only_while_the_controller_ticks():
    site = site_with({"reversion_s": 2}, (1, 1))
    with serving(site) as sim, LiveFleet(site) as live:
        battery, timers = sim.plant.devices["ess1"], sim.registers["ess1"].timers
        live.setpoints = Setpoints(10 * MW, 50 * MW)
        live.until(lambda _: timers)
        first_s = timers["power"]
        live.until(lambda _: timers.get("power", 0) > first_s + 0.4)
        wait_for(lambda: battery.command_w == 0)
        live.until(lambda _: battery.command_w == 10 * MW)


def test_a_device_that_restarts_gets_its_command_again():
    site = site_with({"reversion_s": 4}, (1, 1))
    with serving(site, "1xx", faults=["base-50000"]) as sim, LiveFleet(site) as live:
        live.setpoints = Setpoints(0, 50 * MW)
        live.until(at_pcc(50))
        sim.control.run("on short-common pv1")
        live.setpoints = Setpoints(0, 45 * MW)
        live.until(at_pcc(45))


def test_commands_get_a_head_start_but_a_hung_fleet_does_not_hold_the_tick(monkeypatch):
    site, hung = site_with(), threading.Event()
    with serving(site), LiveFleet(site) as live:
        with monkeypatch.context() as patient:
            patient.setattr("dpmc.equipment.fleet.HEAD_START_SHARE", 600)
            patient.setattr("dpmc.equipment.fleet.MAX_HEAD_START_S", 60)
            live.fleet.write(Setpoints(0, 0, energize=False))
        assert not live.fleet.units["pv1"].wanted.run
        live.fleet._loop.call_soon_threadsafe(hung.wait, 60)
        live.fleet.write(Setpoints(0, 0))
        assert not live.fleet.units["pv1"].wanted.run
        hung.set()


def test_a_fault_in_sharing_reaches_the_tick():
    with LiveFleet(site_with()) as live:
        live.setpoints = Setpoints(0, None)
        with pytest.raises(RuntimeError, match="could not be shared out"):
            live.until(lambda _: False)


def test_a_device_of_the_wrong_kind_is_named_as_such():
    site = site_with(counts=(1, 0))
    wrong = make_site(devices=devices(0, 1, address=site.devices[0].endpoint), **QUICK)
    with serving(site) as sim, LiveFleet(wrong) as live:
        live.setpoints = Setpoints(5 * MW, 0)
        live.tick()
        assert (live.status["ess1"].fault, writes(sim)) == ("has no SunSpec storage model", 0)


def test_on_a_shared_line_a_command_passes_waiting_polls():
    site, order = site_with(counts=(3, 0)), []

    async def note(name, request):
        await request
        order.append(name)

    async def exchange(sim):
        link = Link(site.devices[0], 30, patience_s=30)
        ports = [Port(link, unit_id) for unit_id in range(1, 5)]
        (piece,) = sim.registers["pv3"].models[704].pieces({"WMaxLimPct": 5})
        polls = [note("poll", port.read(40000, 2)) for port in ports[:3]]
        await asyncio.gather(*polls, note("command", ports[3].write(*piece)))
        link.close()

    with serving(site) as sim:
        asyncio.run(exchange(sim))
    assert order == ["poll", "command", "poll", "poll"]


@pytest.mark.parametrize("pdu", [b"\x83\x0b", b"\x03\x02\x00\x01", b"\x03\xff\x00", b"\x55"])
def test_a_gateway_s_no_and_a_malformed_reply_count_as_no_answer(pdu):
    site = site_with(counts=(0, 0))

    async def read():
        link = Link(Device(name="a", role="inverter", address=site.devices[0].address), 0.2)
        try:
            await Port(link, 1).read(40000, 2)
        finally:
            link.close()

    with serving(site) as sim, pytest.raises(NoAnswer):
        sim.registers["pcc-meter"].answer = lambda request, now_s: pdu
        asyncio.run(read())


def test_polls_are_timed_for_the_beat_and_not_for_extra_ticks():
    beat, start_s = Beat(1.0), time.monotonic()
    for offset_s in (0.3, 1.7, 2.7, 3.7, 4.7, 5.1, 5.71, 6.2, 6.7, 7.4, 7.7, 8.7, 9.2):
        beat.heard(start_s + offset_s)
    assert beat.after(start_s + 9.3, 0.1) - start_s == approx(9.6)
