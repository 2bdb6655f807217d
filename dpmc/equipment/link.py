"""One Modbus connection or serial line, and the devices that take turns on it."""

import asyncio
import heapq
import logging
import socket
import sys
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from itertools import count
from math import inf
from time import monotonic
from typing import Protocol

from pymodbus import FramerType
from pymodbus.client import AsyncModbusSerialClient, AsyncModbusTcpClient
from pymodbus.exceptions import ModbusException
from pymodbus.pdu import ModbusPDU
from pymodbus.pdu.bit_message import (
    ReadCoilsRequest,
    ReadDiscreteInputsRequest,
    WriteSingleCoilRequest,
)
from pymodbus.pdu.register_message import (
    ReadHoldingRegistersRequest,
    ReadInputRegistersRequest,
    WriteMultipleRegistersRequest,
    WriteSingleRegisterRequest,
)

from dpmc.equipment.decoder import ReplyDecoder
from dpmc.equipment.late_replies import LateReplies
from dpmc.site.devices import Device
from point_maps.register import BITS, Space

MAX_READ = 125
MAX_WRITE = 123
ILLEGAL_FUNCTION, ILLEGAL_ADDRESS, ILLEGAL_VALUE = 1, 2, 3
DEVICE_BUSY = 6
BUSY_TRIES = 5
BUSY_PAUSE_S = 0.04
LATE_TIMEOUTS = 20  # no reply is taken to come later than this many timeouts
NEW_CONNECTION_S = 3.0  # some devices ignore a connection's first seconds
_GATEWAY_CODES = (10, 11)
_READS: dict[Space, type[ModbusPDU]] = {
    "holding": ReadHoldingRegistersRequest,
    "input": ReadInputRegistersRequest,
    "coil": ReadCoilsRequest,
    "discrete": ReadDiscreteInputsRequest,
}
_READ_CODES = frozenset(kind.function_code for kind in _READS.values())
_CODE_NAMES = {
    1: "illegal function",
    2: "illegal address",
    3: "illegal value",
    4: "device failure",
    6: "device busy",
}
_BITS_PER_CHARACTER = 11
_CATCH_UP_STEP_S = 0.005
_LEASE_POLL_S = 0.02
_PROBE_GAP = 4  # in timeouts: silent devices get at most a fifth of a shared line's time

# Each failure is reported once, as the device's fault. The library would log every attempt.
logging.getLogger("pymodbus").setLevel(logging.CRITICAL)
logging.getLogger("pymodbus.logging").setLevel(logging.CRITICAL)


class DeviceError(Exception):
    """The text reads on from the device's name."""


class NoAnswer(DeviceError):
    """A write that ends this way may or may not have arrived."""


class Rejected(DeviceError):
    """The device answered with a Modbus exception."""

    def __init__(self, code: int, address: int) -> None:
        super().__init__(f"{_CODE_NAMES.get(code, f'exception {code}')} at register {address}")
        self.code = code


class Lease(Protocol):
    """The right to write, where another controller stands by."""

    margin_s: float  # for this long after a yes, nobody else writes

    def may_write(self) -> bool: ...


class _LeaseLapsed(Exception):
    """The request was not sent."""


class Line(Protocol):
    """What a port needs of its link."""

    ports: list["Port"]
    timeout_s: float

    async def exchange(self, port: "Port", request: ModbusPDU, urgent: bool) -> ModbusPDU:
        """The reply. Raises NoAnswer."""

    async def pause(self, seconds: float) -> None:
        """Wait, and leave the line to the others."""


class Link:
    """One request at a time, earliest deadline first: a command passes the waiting polls, but
    no poll waits for ever. Make it on the event loop that uses it."""

    def __init__(
        self, device: Device, timeout_s: float, patience_s: float = 1.0, lease: Lease | None = None
    ) -> None:
        self.ports: list[Port] = []
        self._lease = lease
        self._probe_after_s = 0.0
        self._probe_queue = asyncio.Lock()
        self._recovered = asyncio.Event()
        self._patience_s = patience_s
        self._waiting: list[tuple[float, int, asyncio.Future[None]]] = []
        self._order = count()
        self._busy = False
        self._holder: Port | None = None
        self._failed_s = -inf
        self._gap_s = 0.0
        self._serial = device.address is None
        self._numbered = not (self._serial or device.rtu_over_tcp)  # replies name their requests
        self._late: dict[int, LateReplies] = defaultdict(LateReplies)  # by unit number
        self._connected_s = -inf
        self.connect_delay_s = device.connect_delay_s
        self._client: AsyncModbusSerialClient | AsyncModbusTcpClient
        if device.address is None:
            character_s = _BITS_PER_CHARACTER / device.baud
            self._gap_s = max(3.5 * character_s, 0.00175)  # the silence that ends an RTU frame
            timeout_s += 264 * character_s  # the longest exchange's time on the wire
            self._client = AsyncModbusSerialClient(
                str(device.serial),
                baudrate=device.baud,
                parity=device.parity[0].upper(),
                stopbits=device.stop_bits,
                timeout=timeout_s,
                retries=0,
                reconnect_delay=0,
                trace_pdu=self._last_check if lease else None,
            )
        else:
            self._client = AsyncModbusTcpClient(
                device.address.host,
                port=device.address.port,
                framer=FramerType.RTU if device.rtu_over_tcp else FramerType.SOCKET,
                timeout=timeout_s,
                retries=0,
                reconnect_delay=0,
                trace_pdu=self._last_check if lease else None,
            )
        self._client.ctx.framer.decoder = ReplyDecoder()
        self._client.set_max_no_responses(2**31)  # one dead unit must not drop its neighbours
        self.timeout_s = timeout_s

    def close(self) -> None:
        """The next request opens it again."""
        self._client.close()

    async def pause(self, seconds: float) -> None:
        await asyncio.sleep(seconds)

    async def exchange(self, port: "Port", request: ModbusPDU, urgent: bool) -> ModbusPDU:
        """Wait for the line, send, and return the reply. A write also waits for the lease."""
        while True:
            while not self._permitted(request):
                await asyncio.sleep(_LEASE_POLL_S)
            with suppress(_LeaseLapsed):
                return await self._take_turn(port, request, urgent)

    def _permitted(self, request: ModbusPDU) -> bool:
        lease = self._lease
        return lease is None or request.function_code in _READ_CODES or lease.may_write()

    def _last_check(self, sending: bool, request: ModbusPDU) -> ModbusPDU:
        """pymodbus calls this as it sends, with no wait between here and the socket."""
        if sending and not self._permitted(request):
            raise _LeaseLapsed
        return request

    async def _take_turn(self, port: "Port", request: ModbusPDU, urgent: bool) -> ModbusPDU:
        failures = port.failures
        if self._busy:
            turn = asyncio.get_running_loop().create_future()
            due_s = monotonic() + (0 if urgent else self._patience_s)
            heapq.heappush(self._waiting, (due_s, next(self._order), turn))
            await turn
        self._busy, self._holder = True, port
        try:
            if port.failures > failures:  # it fell silent meanwhile: spare the line a second wait
                raise NoAnswer("does not answer")
            return await self._send(port, request, urgent)
        finally:
            self._pass_on()

    def _pass_on(self) -> None:
        while self._waiting:
            turn = heapq.heappop(self._waiting)[2]
            if not turn.done():
                turn.set_result(None)
                return
        self._busy = False

    async def _send(self, port: "Port", request: ModbusPDU, urgent: bool) -> ModbusPDU:
        started_s = monotonic()
        try:
            if not self._client.connected and not await self._connect():
                raise NoAnswer("cannot be reached")
            reply = await (self._execute if self._numbered else self._execute_in_step)(request)
            if reply.isError() and reply.exception_code in _GATEWAY_CODES:
                raise NoAnswer("does not answer")
        except NoAnswer:
            port.failures += 1
            self._failed_s = monotonic()
            settled = started_s > self._connected_s + NEW_CONNECTION_S
            if settled and not self._serial and all(other.failures for other in self.ports):
                self.close()  # the far end may have restarted and forgotten this connection
            raise
        if port.failures > 1:
            # An answer cost the line nothing, and after an outage all the others are back too.
            self._probe_after_s = 0.0
            self._recovered.set()
        port.failures = 0
        if not urgent:
            port.busy_s += monotonic() - started_s
        return reply

    async def _execute(self, request: ModbusPDU) -> ModbusPDU:
        if self._gap_s:
            await asyncio.sleep(self._gap_s)
        try:
            reply: ModbusPDU = await self._client.execute(False, request)
        except (ModbusException, OSError):
            raise NoAnswer("does not answer") from None
        return reply

    async def _execute_in_step(self, request: ModbusPDU) -> ModbusPDU:
        late, patience_s = self._late[request.dev_id], monotonic() + self.timeout_s
        while True:
            asked = late.check_before(request, monotonic()) or request
            reply = None
            try:
                reply = await self._execute(asked)
            finally:
                sure = late.settle(asked, reply, monotonic() + LATE_TIMEOUTS * self.timeout_s)
            if sure and asked is request:
                return reply
            if asked is request or (not sure and monotonic() > patience_s):
                await asyncio.sleep(self.timeout_s)  # or each reply would stay a request behind
                raise NoAnswer("answers too late")

    async def _connect(self) -> bool:
        try:
            connected = await self._client.connect()
        except Exception:  # a serial driver may refuse its settings with an error of any kind
            return False
        if connected:
            self._connected_s = monotonic()
            self._limit_resending()
            if self.connect_delay_s:
                await asyncio.sleep(self.connect_delay_s)
        return connected

    def _limit_resending(self) -> None:
        """TCP would go on offering a write for minutes, long after another has taken over."""
        transport = self._client.ctx.transport
        if sys.platform == "linux" and self._lease and transport and not self._serial:
            limit_ms = round(1000 * self._lease.margin_s)
            link = transport.get_extra_info("socket")
            link.setsockopt(socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT, limit_ms)

    async def probe_turn(self, port: "Port") -> None:
        """Hold back a device that keeps failing, so that it cannot starve the others."""
        if port.failures > 1:
            async with self._probe_queue:
                wait_s = self._probe_after_s - monotonic()
                if wait_s > 0 and not all(other.failures for other in self.ports):
                    self._recovered.clear()
                    with suppress(TimeoutError):
                        await asyncio.wait_for(self._recovered.wait(), wait_s)
                self._probe_after_s = monotonic() + (1 + _PROBE_GAP) * self.timeout_s
        while port.failures and self._catching_up():
            await asyncio.sleep(_CATCH_UP_STEP_S)

    def _catching_up(self) -> bool:
        """A poll takes several requests. With a timeout between each two, it would go stale."""
        if not self._busy or all(port.failures for port in self.ports):
            return False
        polls_s = sum(port.poll_s for port in self.ports) + self.timeout_s / 2
        suspect = self._holder is not None and self._holder.failures > 0
        return suspect or monotonic() < self._failed_s + polls_s


class Port:
    """One unit number on a link."""

    def __init__(self, link: Line, unit_id: int) -> None:
        self.link = link
        self.failures = 0  # requests in a row with no answer
        self.max_read = MAX_READ
        self.busy_s = 0.0  # line time that its polls have taken
        self.poll_s = 0.0  # the same for a typical poll
        self._unit_id = unit_id
        self._single_writes = False
        link.ports.append(self)

    async def read(self, address: int, size: int, space: Space = "holding") -> list[int]:
        """Registers or bits from `address` on, in as few requests as the device allows."""
        words: list[int] = []
        while len(words) < size:
            start, part = address + len(words), min(size - len(words), self.max_read)
            if start + part > 0x10000:
                raise Rejected(ILLEGAL_ADDRESS, start)
            reply = await self._ask(_READS[space](address=start, count=part), urgent=False)
            got = list(map(int, reply.bits[:part])) if space in BITS else reply.registers
            if len(got) != part:
                raise NoAnswer("gives replies that do not fit the request")
            words += got
        return words

    async def write(self, address: int, words: Sequence[int], *, urgent: bool = True) -> None:
        """Function 16, which some devices insist on; function 6 for those that lack it."""
        if not self._single_writes:
            try:
                request = WriteMultipleRegistersRequest(address=address, registers=list(words))
                await self._ask(request, urgent)
                return
            except Rejected as error:
                if error.code != ILLEGAL_FUNCTION:
                    raise
        self._single_writes = False
        for offset, word in enumerate(words):
            single = WriteSingleRegisterRequest(address=address + offset, registers=[word])
            await self._ask(single, urgent)
        self._single_writes = True

    async def write_coil(self, address: int, on: bool) -> None:
        await self._ask(WriteSingleCoilRequest(address=address, bits=[on]), urgent=True)

    async def write_all(self, pieces: Sequence[tuple[int, list[int]]], urgent: bool = True) -> None:
        """Write (address, words) in the order given, joining those that follow one another."""
        for address, words in joined(pieces):
            await self.write(address, words, urgent=urgent)

    async def _ask(self, request: ModbusPDU, urgent: bool) -> ModbusPDU:
        request.dev_id = self._unit_id
        for tried in range(BUSY_TRIES):
            if tried:
                await self.link.pause(BUSY_PAUSE_S)
            reply = await self.link.exchange(self, request, urgent)
            if not reply.isError():
                return reply
            if reply.exception_code != DEVICE_BUSY:
                break
        raise Rejected(reply.exception_code, request.address)


def joined(pieces: Sequence[tuple[int, list[int]]]) -> list[tuple[int, list[int]]]:
    """Neighbouring pieces as one, up to the size of a request."""
    runs: list[tuple[int, list[int]]] = []
    for address, words in pieces:
        start, run = runs[-1] if runs else (-1, [])
        if start + len(run) == address and len(run) + len(words) <= MAX_WRITE:
            run += words
        else:
            runs.append((address, list(words)))
    return runs


def allow_sockets(sockets: int) -> None:
    """Raise this process's limit on open files, which is often too low for a large plant."""
    if sys.platform != "win32":
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        wanted = sockets + 1024
        if 0 <= soft < wanted:
            resource.setrlimit(
                resource.RLIMIT_NOFILE, (min(wanted, hard) if hard > 0 else wanted, hard)
            )
