"""What every simulated device does with a Modbus request, whatever its registers."""

import struct
from abc import ABC, abstractmethod
from math import inf

from dpmc.equipment.link import (
    DEVICE_BUSY,
    ILLEGAL_ADDRESS,
    ILLEGAL_FUNCTION,
    ILLEGAL_VALUE,
    MAX_READ,
    MAX_WRITE,
)
from dpmc.simulator.modbus.plant import SimulatedDevice
from dpmc.site.devices import Device
from point_maps.register import Space

DEVICE_FAILURE = 4
SHORT_READ = 40
BUSY_EVERY = 10
WATCHDOG_S = 10.0
_READS: dict[int, Space] = {1: "coil", 2: "discrete", 3: "holding", 4: "input"}
_FUNCTIONS = {*_READS, 5, 6, 16}
_REFUSED_WITH = {6: "function-16-only", 16: "function-6-only"}


class ExceptionReply(Exception):
    """Becomes a Modbus exception reply."""

    def __init__(self, code: int) -> None:
        self.code = code


class Registers(ABC):
    """The registers in front of one device."""

    def __init__(self, device: SimulatedDevice, config: Device | None = None) -> None:
        self.device = device
        self.config = config or device.config  # says where it answers
        self.others: list[Registers] = []  # its BMS, and its other unit numbers
        self.requests = 0
        self.timers: dict[str, float] = {}  # when each command in force lapses, monotonic
        self.restart()

    def restart(self) -> None:
        """As after a power cut."""
        self.device.restart()
        self.timers.clear()

    @abstractmethod
    def read(self, address: int, size: int, space: Space) -> list[int]:
        """Raises ExceptionReply."""

    def write_coil(self, address: int, on: bool, now_s: float) -> None:
        """Raises ExceptionReply."""
        raise ExceptionReply(ILLEGAL_FUNCTION)

    def operate(self, run: bool) -> None:
        """Somebody at the unit stops or starts it."""
        self.device.run = run

    def at(self, config: Device) -> "Registers":
        """Whichever of its parts answers there."""
        if not self.others:
            return self
        place = config.endpoint, config.unit_id
        return next(
            (r for r in self.others if (r.config.endpoint, r.config.unit_id) == place), self
        )

    @abstractmethod
    def write(self, address: int, words: list[int], now_s: float) -> None:
        """Raises ExceptionReply, having changed nothing."""

    @abstractmethod
    def revert(self, name: str) -> None:
        """One of the timers has run out."""

    def start_timer(self, name: str, timeout_s: float | None, now_s: float) -> None:
        """A timeout that is fixed in the device wins over the one written. 0 is never."""
        self.timers[name] = now_s + (self.device.config.own_timeout_s or timeout_s or inf)

    def run_timers(self, now_s: float) -> None:
        """Revert whatever has lapsed."""
        for name, due_s in self.timers.copy().items():
            if due_s <= now_s:
                del self.timers[name]
                if "deaf" not in self.device.faults:
                    self.revert(name)

    def answer(self, request: bytes, now_s: float) -> bytes | None:
        """The reply to one protocol data unit, or None for silence."""
        faults = self.device.faults
        asleep = "sleeps" in faults and self.device.pv and not self.device.available_w
        if "hang" in faults or "dead" in faults or asleep:
            return None
        self.requests += 1
        if "busy" in faults and self.requests % BUSY_EVERY == 0:
            return bytes((request[0] | 0x80, DEVICE_BUSY))
        try:
            return self._answer(request, now_s)
        except struct.error:
            code = ILLEGAL_VALUE
        except ExceptionReply as refusal:
            code = refusal.code
        if code == ILLEGAL_ADDRESS and "silent-scan" in faults:
            return None
        return bytes((request[0] | 0x80, code))

    def _answer(self, request: bytes, now_s: float) -> bytes:
        function, faults = request[0], self.device.faults
        if function not in _FUNCTIONS or _REFUSED_WITH.get(function) in faults:
            raise ExceptionReply(ILLEGAL_FUNCTION)
        address, number = struct.unpack_from(">HH", request, 1)
        if function in _READS:
            if not 1 <= number <= (SHORT_READ if "short-reads" in faults else MAX_READ):
                raise ExceptionReply(ILLEGAL_VALUE)
            words = self.read(address, number, _READS[function])
            if function < 3:
                bits = sum(bit << place for place, bit in enumerate(words))
                return bytes((function, size := (number + 7) // 8)) + bits.to_bytes(size, "little")
            return struct.pack(f">BB{number}H", function, 2 * number, *words)
        if function == 16 and not 1 <= number <= MAX_WRITE:
            raise ExceptionReply(ILLEGAL_VALUE)
        words = [number] if function < 16 else list(struct.unpack(f">{number}H", request[6:]))
        self.device.writes += 1
        if "refuse" in faults:
            raise ExceptionReply(DEVICE_FAILURE)
        if function == 5:
            self.write_coil(address, number == 0xFF00, now_s)
        else:
            self.write(address, words, now_s)
        return request[:5]
