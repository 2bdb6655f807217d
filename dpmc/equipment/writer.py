"""Writes to one device only what it needs, and notices when somebody else writes to it."""

from collections.abc import Sequence
from contextlib import suppress
from enum import Enum, auto
from typing import Literal, NamedTuple

from dpmc.equipment.link import MAX_WRITE, Port, Rejected
from point_maps.register import Space


class Location(NamedTuple):
    """Where a number starts."""

    port: Port
    space: Space
    address: int

    async def read(self, size: int) -> list[int]:
        return await self.port.read(self.address, size, self.space)

    async def write(self, words: Sequence[int]) -> None:
        if self.space == "coil":
            for offset, word in enumerate(words):
                await self.port.write_coil(self.address + offset, bool(word))
        else:
            await self.port.write(self.address, words)


class Use(Enum):
    """Devices keep setpoints in memory, but many keep all else in flash, which wears out."""

    SETTING = auto()  # a mode, timer or fallback
    SETPOINT = auto()
    ENABLE = auto()
    PULSE = auto()  # always written, and never expected to read back


_REPEATED = Use.SETPOINT, Use.PULSE


class Write(NamedTuple):
    """One number of a command."""

    location: Location
    words: list[int]
    use: Use
    off: Sequence[int] = (0,)  # an enable's other value


class Writer:
    """Knows what the device holds from what it wrote and from what the driver reads."""

    def __init__(self, write_enable: Literal["once", "always", "edge"]) -> None:
        self.overwrites = 0  # how often a setpoint of ours was found replaced
        self._write_enable = write_enable
        self._held: dict[Location, list[int]] = {}
        self._written: set[Location] = set()
        self._changed: set[Location] = set()  # they no longer read as written
        self._unreadable: set[Location] = set()  # they never do, so reading them tells nothing
        self.undone = False  # the command in force is not ours, and must be sent again

    def forget(self) -> None:
        """The next command is written whole, but for what is read first."""
        self._held.clear()
        self._written.clear()
        self._changed.clear()

    def holds(self, write: Write) -> bool:
        """Whether the device is known to have this value."""
        return self._held.get(write.location) == write.words

    def saw(self, location: Location, words: list[int]) -> None:
        """The driver has read a register that can be written."""
        if location not in self._unreadable and self._held.get(location) != words:
            self._held[location] = words
            if location in self._written:
                self._changed.add(location)
                self.undone = True

    async def send(self, writes: Sequence[Write]) -> None:
        """In the order given, leaving out the settings and enables that the device holds."""
        due: list[Write] = []
        for write in writes:
            if self._write_enable == "edge" and write.use is Use.ENABLE:
                due += [write._replace(words=list(write.off), use=Use.PULSE), write]
            elif write.use in _REPEATED or self._write_enable == "always" or not self.holds(write):
                due.append(write)
            else:
                self._written.add(write.location)
        requests = _requests(due)
        if self._write_enable == "always":  # some such devices take their block only whole
            block = _requests(sorted(due, key=lambda w: (w.use is Use.ENABLE, w.location.address)))
            requests = block if len(block) == 1 else requests
        for request in requests:
            for write in request:  # if it fails, the device may have either value
                self._held.pop(write.location, None)
                self._written.discard(write.location)
            await request[0].location.write([word for write in request for word in write.words])
            for write in request:
                if write.use is not Use.PULSE:
                    self._held[write.location] = write.words
                    self._written.add(write.location)
        for write in due:
            if write.location in self._changed and write.use is not Use.PULSE:
                await self._explain_change(write)

    async def _explain_change(self, write: Write) -> None:
        """A register that reads back now was changed. One that does not is rounded or clamped."""
        self._changed.discard(write.location)
        with suppress(Rejected):
            if await write.location.read(len(write.words)) != write.words:
                self._unreadable.add(write.location)
            elif write.use is Use.SETPOINT:
                self.overwrites += 1


def _requests(writes: Sequence[Write]) -> list[list[Write]]:
    """Neighbours go in one request."""
    requests: list[list[Write]] = []
    follows, size = None, 0  # where the last request ends, and its length
    for write in writes:
        (port, space, address), more = write.location, len(write.words)
        if write.location == follows and size + more <= MAX_WRITE:
            requests[-1].append(write)
            size += more
        else:
            requests.append([write])
            size = more
        follows = port, space, address + more
    return requests
