"""The tasks that serve one device: one polls it, one commands it, one passes settings down."""

import asyncio
import logging
from collections.abc import Callable
from contextlib import suppress
from math import floor, inf
from time import monotonic

from dpmc.core.inverter_settings import NO_SETTINGS, Feature, InverterSettings
from dpmc.equipment.driver import Command, Driver
from dpmc.equipment.link import DeviceError, NoAnswer, Port, Rejected
from dpmc.equipment.sunspec.discovery import MapChanged
from dpmc.equipment.unit import Timing, Unit

MAX_RETRY_S = 5.0
RECHECK_S = 600.0  # settings are compared this often, in case somebody else has changed them
_log = logging.getLogger(__name__)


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
    """Whatever goes wrong becomes the unit's fault text, and the tasks go on."""

    def __init__(
        self, unit: Unit, driver: Driver, port: Port, timing: Timing, confirmed: Callable[[], None]
    ) -> None:
        self.unit = unit
        self.tried = asyncio.Event()  # the first attempt to read it is over
        self._driver = driver
        self._port = port
        self._timing = timing
        self._confirmed = confirmed
        self._known = False
        self._silent_writes = 0
        self._wake = asyncio.Event()
        self._settings = NO_SETTINGS
        self._settings_due = asyncio.Event()
        self._asked_s = self._refresh_s = self._retry_s = -inf
        self._refresh_gap_s = min(timing.reversion_s, unit.device.own_timeout_s or inf) / 4

    async def poll(self, beat: Beat, lead_s: float) -> None:
        """Read the device so that the reading is `lead_s` old at each tick."""
        tick_s, port, misses = self._timing.tick_s, self._port, 0
        while True:
            await port.link.probe_turn(port)
            started_s = monotonic()
            misses = 0 if await self._poll_once() else misses + 1
            # Silence at one base says nothing of the next, so start-up gives each a chance.
            if misses in (0, 3):
                self.tried.set()
            if misses > 2:
                await asyncio.sleep(min(tick_s * (misses - 2), MAX_RETRY_S))
            elif not misses:
                line_s = sum(other.poll_s for other in port.link.ports)
                due_s = beat.after(started_s + tick_s / 2, min(lead_s + 1.5 * line_s, tick_s))
                await asyncio.sleep(due_s - monotonic())
            else:
                await asyncio.sleep(0)

    async def _poll_once(self) -> bool:
        unit, port = self.unit, self._port
        try:
            if unit.trouble and not unit.online(monotonic()):
                self._known = False
            fresh = not self._known
            if fresh:
                await self._driver.discover()
            busy_s = port.busy_s
            sample = await self._driver.poll()
            port.poll_s += (port.busy_s - busy_s - port.poll_s) / 4
            if fresh:
                unit.forget(monotonic())
                self._settings_due.set()
            unit.ratings, self._known = self._driver.ratings, True
            unit.take(sample, monotonic())
        except Exception as error:
            self._known &= not isinstance(error, MapChanged)
            unit.trouble = self._describe(error, "refuses to be read", unit.trouble)
            return False
        return True

    def nudge(self, now_s: float, *, by_tick: bool) -> None:
        """Send the unit's wanted command if it is new, or due to be repeated.

        Only a tick repeats one: if the controller hangs, the devices' timeouts must run out.
        """
        unit = self.unit
        if by_tick:
            self._asked_s = now_s
            if unit.straying:  # it may have restarted between two polls
                self._refresh_s = -inf
        if unit.wanted != unit.acked or unit.refusal or self._asked_s >= self._refresh_s:
            self._wake.set()

    async def command(self) -> None:
        """Only ever the newest command: one that was overtaken is never sent."""
        unit = self.unit
        while True:
            await self._wake.wait()
            self._wake.clear()
            ready = self._known and not unit.trouble and monotonic() >= self._retry_s
            if ready and (command := unit.wanted) is not None:
                await self._send(command)
                if unit.wanted != command:
                    self._wake.set()

    async def _send(self, command: Command) -> None:
        unit, now_s = self.unit, monotonic()
        last = None if unit.refusal or self._asked_s >= self._refresh_s else unit.acked
        if command == last:
            return
        unit.sending(command, now_s)
        try:
            await self._driver.command(command, last)
        except NoAnswer as error:
            self._refresh_s = -inf
            unit.trouble = str(error)
            # A device that answers polls but never commands would hold its line up each tick.
            self._silent_writes += 1
            if self._silent_writes > 1:
                unit.refusal = "does not answer commands"
                self._retry_s = monotonic() + 4 * self._port.link.timeout_s
        except Exception as error:
            unit.refusal = self._describe(error, "refuses commands", unit.refusal)
            if not isinstance(error, Rejected):
                unit.refusal = f"cannot be commanded: {unit.refusal}"
        else:
            self._silent_writes = 0
            unit.confirmed(command, command.moves_power(last))
            if last is None:
                self._refresh_s = now_s + self._refresh_gap_s
            self._confirmed()

    def want_settings(self, settings: InverterSettings) -> None:
        """Have these passed down, unless they are the ones it has."""
        if settings is not self._settings:
            self._settings, self.unit.droop = settings, settings.frequency_watt
            self._settings_due.set()

    async def pass_down(self) -> None:
        """Apart from commands and polls, since curves take many requests and must delay neither."""
        unit = self.unit
        while True:
            with suppress(TimeoutError):
                async with asyncio.timeout(RECHECK_S):
                    await self._settings_due.wait()
            self._settings_due.clear()
            if self._settings == NO_SETTINGS:
                unit.refused = {}
                continue
            try:
                if self._known and not unit.trouble:
                    unit.refused = await self._driver.pass_down(self._settings)
                    continue
            except Exception as error:
                cause = self._describe(error, "", " ".join(unit.refused.values()))
                asked = (f for f in Feature if getattr(self._settings, f.name.lower()) is not None)
                unit.refused = dict.fromkeys((*asked, *self._settings.switched_off), f"it {cause}")
            await asyncio.sleep(MAX_RETRY_S)
            self._settings_due.set()

    def _describe(self, error: Exception, refusal: str, before: str) -> str:
        if isinstance(error, Rejected):
            return f"{refusal}: {error}"
        if isinstance(error, DeviceError):
            return str(error)
        text = f"caused an internal error ({type(error).__name__})"
        if text not in before:
            _log.error("%s %s", self.unit.device.name, text, exc_info=error)
        return text
