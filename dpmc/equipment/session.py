"""All that is said to one device, a step at a time. It never sleeps, so any clock will do."""

import logging
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from math import inf

from dpmc.core.inverter_settings import NO_SETTINGS, Feature, InverterSettings
from dpmc.equipment.driver import Command, Driver
from dpmc.equipment.link import DeviceError, NoAnswer, Port, Rejected
from dpmc.equipment.sunspec.discovery import MapChanged
from dpmc.equipment.switching import Switching
from dpmc.equipment.unit import Timing, Unit

HEARTBEAT_S = 1.0
REWRITE_S = 600.0  # a unit that strays gets its whole command again, but no more often than this
OVERWRITES = 3  # within CONTEST_S: one or two may be a restart or a lapse
CONTEST_S = 60.0
_log = logging.getLogger(__name__)


class Session:
    """Whatever goes wrong becomes the unit's fault text."""

    def __init__(
        self,
        unit: Unit,
        driver: Driver,
        port: Port,
        switching: Switching,
        timing: Timing,
        clock: Callable[[], float],
        confirmed: Callable[[], None],
    ) -> None:
        self.unit = unit
        self.driver = driver
        self.switching = switching
        self.known = False  # it has been discovered, and has not been away since
        self.has_heartbeat = False
        self.settings_due = False
        self._port = port
        self._timing = timing
        self._clock = clock
        self._confirmed = confirmed
        self._silent_writes = self._beats = 0
        self._var_held = False
        self._settings = NO_SETTINGS
        self._overwritten_s: deque[float] = deque(maxlen=OVERWRITES)
        self._ticked_s = self._refresh_s = self._retry_s = self._rewrite_s = self._beat_s = -inf
        self._refresh_gap_s = min(timing.reversion_s, unit.device.own_timeout_s or inf) / 4

    async def poll(self) -> bool:
        """Read the device, having discovered it if it is new or has been away."""
        unit, port, driver, clock = self.unit, self._port, self.driver, self._clock
        try:
            if unit.trouble and not unit.online(clock()):
                self.known = False
            fresh = not self.known
            if fresh:
                await driver.discover()
            busy_s, overwritten_s = port.busy_s, self._overwritten_s
            while overwritten_s and overwritten_s[0] < clock() - CONTEST_S:
                overwritten_s.popleft()
            unit.contested = len(overwritten_s) >= (1 if unit.contested else OVERWRITES)
            sample = await driver.poll(clock(), controls=unit.straying or bool(overwritten_s))
            port.poll_s += (port.busy_s - busy_s - port.poll_s) / 4
            if fresh:
                self.known = True
                unit.forget(clock())
                self.switching.interrupt()
                self.settings_due, self.has_heartbeat = True, bool(driver.for_heartbeat(0))
            unit.ratings = driver.ratings
            unit.take(sample, clock())
            self.switching.observe(clock())
        except Exception as error:
            self.known &= not isinstance(error, MapChanged)
            unit.trouble = self._describe(error, "refuses to be read", unit.trouble)
            return False
        return True

    def ticked(self, settings: InverterSettings) -> None:
        """Only a tick renews a command: if the controller hangs, the timeouts must run out."""
        unit, writer, now_s = self.unit, self.driver.writer, self._clock()
        self._ticked_s = now_s
        if unit.straying and now_s >= self._rewrite_s:
            self._rewrite_s = now_s + REWRITE_S
            writer.forget()  # it may have restarted between two polls, and not show its enable
        if unit.straying or writer.undone:
            self._refresh_s, writer.undone = -inf, False
        if settings is not self._settings:
            self._settings, unit.droop = settings, settings.frequency_watt
            self.settings_due = True

    def command_due(self) -> bool:
        """Whether `command` has anything to do."""
        unit, wanted = self.unit, self.unit.wanted
        if wanted is None:
            return False
        new = wanted != unit.acked or bool(unit.refusal) or self._ticked_s >= self._refresh_s
        return new or self.switching.wants_turn(wanted)

    @property
    def _ready(self) -> bool:
        return self.known and not self.unit.trouble and self._clock() >= self._retry_s

    async def command(self) -> None:
        """Send the unit's wanted command if it is new, or due to be repeated."""
        unit, command = self.unit, self.unit.wanted
        if command is None or not (self._ready and (unit.in_service or unit.holds_power)):
            return
        try:
            switch = unit.in_service and self.switching.wants_turn(command)
            if switch and not command.run:
                # Whatever becomes of the stop, the setpoint of 0 must still be tried.
                with suppress(NoAnswer):
                    await self.switching.advance(command, self._clock())
            await self._send(command)
            if switch and command.run:  # only now, with its limit in place
                await self.switching.advance(command, self._clock())
        except NoAnswer as error:
            self._refresh_s = -inf
            unit.trouble = str(error)
            # A device that answers polls but never commands would hold its line up each tick.
            self._silent_writes += 1
            if self._silent_writes > 1:
                unit.refusal = "does not answer commands"
                self._retry_s = self._clock() + 4 * self._port.link.timeout_s
        except Exception as error:
            unit.refusal = self._refusal(error, "commands", unit.refusal)
        else:
            self._silent_writes = 0

    async def _send(self, command: Command) -> None:
        unit, writer, now_s = self.unit, self.driver.writer, self._clock()
        last = None if unit.refusal or self._ticked_s >= self._refresh_s else unit.acked
        if command == last:
            return
        if unit.acked is not None and unit.lapsed(now_s) and not unit.refusal:
            writer.forget()  # a lapse may have cleared its enables
        unit.sending(command, now_s)
        overwrites = writer.overwrites
        if moves_power := command.moves_power(last):
            await writer.send(self.driver.for_power(command))
        if writer.overwrites > overwrites:
            self._overwritten_s.append(now_s)
        if last is None or (command.var != last.var and not unit.var_refusal):
            await self._send_var(command)
        unit.confirmed(command, moves_power)
        if last is None:
            self._refresh_s = now_s + self._refresh_gap_s
        self._confirmed()

    async def _send_var(self, command: Command) -> None:
        """A refusal here is no reason to doubt that it follows its active power."""
        unit, var = self.unit, command.var
        if var is None and not self._var_held:
            return
        self._var_held = True
        try:
            turned = command._replace(var=var and var * unit.device.var_sign)
            await self.driver.writer.send(self.driver.for_var(turned))
        except (Rejected, ValueError) as error:
            unit.var_refusal = self._refusal(error, "reactive power", "")
        else:
            self._var_held, unit.var_refusal = var is not None, ""

    async def beat(self) -> None:
        """A heartbeat vouches for the command in force, so it goes only while that is ours."""
        unit, now_s = self.unit, self._clock()
        if not self.has_heartbeat or now_s < self._beat_s + 0.9 * HEARTBEAT_S:
            return
        ticking = now_s - self._ticked_s <= 2 * self._timing.tick_s + HEARTBEAT_S
        stale = unit.acked is None or (unit.acked != unit.wanted and unit.lapsed(now_s))
        obeying = unit.sample.local or not (stale or unit.refusal)
        if ticking and obeying and unit.in_service and self._ready:
            self._beat_s, self._beats = now_s, self._beats + 1
            unit.renewed(now_s)
            unit.heartbeat_fault = ""
            for write in self.driver.for_heartbeat(self._beats):
                try:
                    await self.driver.writer.send([write])
                except NoAnswer:
                    pass  # the next poll says so
                except Exception as error:
                    unit.heartbeat_fault = self._refusal(error, "its heartbeat", "")

    async def pass_down(self) -> bool:
        """Store the settings that are wanted of it. False if that must be tried again."""
        unit, settings = self.unit, self._settings
        self.settings_due = False
        if settings == NO_SETTINGS or not unit.in_service:
            unit.refused = {}
            return True
        try:
            if self.known and not unit.trouble:
                unit.refused = await self.driver.pass_down(settings)
                return True
        except Exception as error:
            cause = self._describe(error, "", " ".join(unit.refused.values()))
            asked = (f for f in Feature if getattr(settings, f.name.lower()) is not None)
            unit.refused = dict.fromkeys((*asked, *settings.switched_off), f"it {cause}")
        self.settings_due = True
        return False

    def _refusal(self, error: Exception, what: str, before: str) -> str:
        if isinstance(error, Rejected):
            return f"refuses {what}: {error}"
        cause = error if isinstance(error, ValueError) else self._describe(error, "", before)
        return f"cannot be given {what}: {cause}"

    def _describe(self, error: Exception, refusal: str, before: str) -> str:
        if isinstance(error, Rejected):
            return f"{refusal}: {error}"
        if isinstance(error, DeviceError):
            return str(error)
        text = f"caused an internal error ({type(error).__name__})"
        if text not in before:
            _log.error("%s %s", self.unit.device.name, text, exc_info=error)
        return text
