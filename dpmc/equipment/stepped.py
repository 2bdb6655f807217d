"""The fleet in simulated time: the real drivers and sharing, with no thread and no socket."""

from collections.abc import Callable, Coroutine
from typing import Any, TypeVar

from pymodbus.pdu import ModbusPDU

from dpmc.core.signals import Instant, Measurements, Setpoints
from dpmc.equipment.decoder import ReplyDecoder
from dpmc.equipment.link import NoAnswer, Port
from dpmc.equipment.logbook import Logbook
from dpmc.equipment.roster import Roster
from dpmc.site.devices import Device
from dpmc.site.model import Site

_T = TypeVar("_T")
_DECODER = ReplyDecoder()

# Given a device and a request's protocol data unit, the reply's, or None for silence. For a BMS
# or another unit number, the device keeps its name and has that address.
Answer = Callable[[Device, bytes], bytes | None]


def finish(coroutine: Coroutine[Any, Any, _T]) -> _T:
    """The result of a coroutine that never waits."""
    try:
        coroutine.send(None)
    except StopIteration as stop:
        result: _T = stop.value
        return result
    raise RuntimeError("a simulated device cannot be waited for")


class _DirectLine:
    def __init__(self, device: Device, answer: Answer, timeout_s: float) -> None:
        self.ports: list[Port] = []
        self.timeout_s = timeout_s
        self._device = device
        self._answer = answer

    async def exchange(self, port: Port, request: ModbusPDU, urgent: bool) -> ModbusPDU:
        device = self._device
        if request.dev_id != device.unit_id:
            device = device.model_copy(update={"unit_id": request.dev_id})
        data = self._answer(device, bytes([request.function_code]) + request.x_encode())
        if data is None:
            raise NoAnswer("does not answer")
        return _DECODER.decode(data)

    async def pause(self, seconds: float) -> None:
        pass


class SteppedFleet(Roster):
    """Equipment for a tick: `read` polls every device, and `write` commands them."""

    def __init__(self, site: Site, answer: Answer, mono_s: float = 0.0) -> None:
        self._now_s = mono_s
        super().__init__(site, Logbook(background=False), lambda: self._now_s)

        def line_to(device: Device) -> _DirectLine:
            return _DirectLine(device, answer, site.equipment.timeout_s)

        for unit in self.units.values():
            self._open(unit, Port(line_to(unit.device), unit.device.unit_id), line_to, lambda: None)
        self._commanded = self._commanded_sessions()

    def read(self, now: Instant) -> Measurements:
        self._now_s = now.mono_s
        for session in self.sessions.values():
            finish(session.poll())
        return self.totals.measure(now.mono_s, now.utc_s)

    def write(self, setpoints: Setpoints) -> None:
        self.steering.steer(setpoints, self.totals.unseen_ess_w, self._now_s)
        for session in self._commanded:
            session.ticked(setpoints.inverter)
            if session.command_due():
                finish(session.command())
        if self.steering.withheld:
            self.steering.raise_limits(self._now_s)
        for session in self._commanded:
            unit = session.unit
            if unit.wanted != unit.acked and not unit.refusal:
                finish(session.command())
            if session.has_heartbeat:
                finish(session.beat())
            if session.settings_due:
                finish(session.pass_down())
