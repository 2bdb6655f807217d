"""The tasks that serve one device in real time: to poll it, command it and pass settings down."""

import asyncio
from contextlib import suppress
from math import floor, inf
from time import monotonic

from dpmc.equipment.link import Link, Port
from dpmc.equipment.session import HEARTBEAT_S, Session

MAX_RETRY_S = 5.0
RECHECK_S = 600.0  # settings are compared this often, in case somebody else has changed them


class Beat:
    """When the next tick is due, learnt from when the controller reads."""

    def __init__(self, tick_s: float) -> None:
        self._tick_s = tick_s
        self._phase_s = 0.0
        self._matched_s = -inf

    def heard(self, now_s: float) -> None:
        """Extra ticks fall between the beats, so the phase moves only once the beats miss it."""
        late = (now_s - self._phase_s) / self._tick_s % 1
        if now_s - self._matched_s > 3.5 * self._tick_s:
            self._phase_s = self._matched_s = now_s
        elif late < 0.15 or late > 0.98:
            self._matched_s = now_s

    def after(self, now_s: float, lead_s: float) -> float:
        """The first moment after now that is `lead_s` ahead of a tick."""
        start_s = self._phase_s - lead_s
        return start_s + (floor((now_s - start_s) / self._tick_s) + 1) * self._tick_s


class Worker:
    """Says when the session's steps are taken."""

    def __init__(self, session: Session, link: Link, port: Port, tick_s: float) -> None:
        self.tried = asyncio.Event()  # the first attempt to read it is over
        self.session = session
        self._link = link
        self._port = port
        self._tick_s = tick_s
        self._wake = asyncio.Event()
        self._settings_due = asyncio.Event()

    async def poll(self, beat: Beat, lead_s: float) -> None:
        """Read the device so that the reading is `lead_s` old at each tick."""
        tick_s, link, misses = self._tick_s, self._link, 0
        while True:
            await link.probe_turn(self._port)
            started_s = monotonic()
            misses = 0 if await self.session.poll() else misses + 1
            # Silence at one base says nothing of the next, so start-up gives each a chance.
            if misses in (0, 3):
                self.tried.set()
            if misses > 2:
                await asyncio.sleep(min(tick_s * (misses - 2), MAX_RETRY_S))
            elif not misses:
                line_s = sum(other.poll_s for other in link.ports)
                due_s = beat.after(started_s + tick_s / 2, min(lead_s + 1.5 * line_s, tick_s))
                await asyncio.sleep(due_s - monotonic())
            else:
                await asyncio.sleep(0)

    def nudge(self) -> None:
        """Have whatever is due sent."""
        if self.session.command_due():
            self._wake.set()
        if self.session.settings_due:
            self._settings_due.set()

    async def command(self) -> None:
        """Only ever the newest command: one that was overtaken is never sent."""
        session = self.session
        while True:
            if session.has_heartbeat:
                with suppress(TimeoutError):
                    async with asyncio.timeout(HEARTBEAT_S / 4):
                        await self._wake.wait()
            else:
                await self._wake.wait()
            if self._wake.is_set():
                self._wake.clear()
                wanted = session.unit.wanted
                await session.command()
                if session.unit.wanted != wanted:
                    self._wake.set()
            await session.beat()

    async def pass_down(self) -> None:
        """Apart from commands and polls, since curves take many requests and must delay neither."""
        while True:
            with suppress(TimeoutError):
                async with asyncio.timeout(RECHECK_S):
                    await self._settings_due.wait()
            self._settings_due.clear()
            if not await self.session.pass_down():
                await asyncio.sleep(MAX_RETRY_S)
