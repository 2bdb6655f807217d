"""Stops and starts one unit. dpmc starts only what it stopped itself.

A sequence goes as far as it can at each tick and never sleeps, so that setpoints and heartbeats
go on beside it, and a stop can cut a start short.
"""

from collections import deque
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import replace
from math import inf
from typing import Literal

from dpmc.equipment.driver import Command, Driver, Step, Switch
from dpmc.equipment.link import DeviceError, NoAnswer, Rejected
from dpmc.equipment.logbook import Logbook
from dpmc.equipment.unit import STOPPED, Unit

CHECK_S = 5.0  # a stop is enforced this often
PATIENCE_S = 30.0  # for a unit to stop or to start, and between tries if it will not
NO_SWITCH = "has no stop command, so it is only held at 0 W"
NOT_STOPPING = "was told to stop, but still runs"
HANDED_OVER = "is in other hands, so dpmc will not start it again unasked"

Job = Literal["stop", "start", "reset"]


class Switching:
    """`store_stops` and `store_resets` are called when `unit.opened` or `unit.resetting` change."""

    def __init__(
        self,
        unit: Unit,
        driver: Driver,
        logbook: Logbook,
        store_stops: Callable[[], None],
        store_resets: Callable[[], None],
    ) -> None:
        self.asked: Job | None = None  # by an operator
        self._unit = unit
        self._driver = driver
        self._logbook = logbook
        self._store_stops = store_stops
        self._store_resets = store_resets
        self._job: Job = "stop"
        self._steps: deque[tuple[str, Step]] = deque()  # each with its switch's name
        self._releases: list[tuple[str, Step]] = []  # left of a reset that was cut short
        self._step_s: float | None = None  # when the first of them was first tried
        self._untouched: set[str] = set()  # claimed by this stop, with nothing written yet
        self._order: tuple[bool, bool] | None = None  # to run, and to isolate
        self._check_s = self._retry_s = self._pause_s = self._starting_s = -inf
        self._obeyed = True  # it has been seen stopped since it was last told to stop
        self._open_since_s: dict[str, float] = {}  # reading open while the unit gives power
        self._unreadable: set[str] = set()

    def wants_turn(self, command: Command) -> bool:
        """Whether `advance` may have anything to do."""
        busy = self._steps or self.asked or self._unit.resetting or self._unit.opened
        return bool(busy) or not command.run or self._order != (True, False)

    def interrupt(self) -> None:
        """The unit was away or out of service: whatever was under way must be decided anew."""
        self._cut_short("it was away or in other hands")
        self.asked = self._order = None

    def hand_over(self) -> None:
        """Whoever has the unit now may want it to stay stopped, and we could not tell."""
        if self._unit.opened:
            self._claim(frozenset())
            self._log(HANDED_OVER)

    def _cut_short(self, cause: str) -> None:
        """A reset that was left held on would clear the next fault unasked."""
        if self._steps and self._job == "reset":
            self._log(f"was not reset: {cause}")
            self._releases = [entry for entry in self._steps if entry[1].releases]
        self._steps.clear()

    def _closed(self, switch: Switch) -> bool | None:
        return None if switch.name in self._unreadable else switch.closed()

    def observe(self, now_s: float) -> None:
        """After each poll: say whether the unit is stopped, and whether by us."""
        unit, opened = self._unit, set()
        for switch in self._driver.switches:
            closed, name = switch.closed(), switch.name
            if closed:
                self._unreadable.discard(name)
            if closed is not False or not unit.loaded:
                self._open_since_s.pop(name, None)
            elif now_s > self._open_since_s.setdefault(name, now_s) + PATIENCE_S:
                self._unreadable.add(name)  # a command register that always reads 0
            if closed is False and name not in self._unreadable:
                opened.add(name)
        if unit.in_other_hands:
            self.hand_over()
        elif unit.opened and self._job == "start" and not self._steps:  # our start did not finish
            ours = (switch for switch in self._driver.switches if switch.name in unit.opened)
            if all(switch.closed() for switch in ours):
                self._claim(frozenset())
        if not opened and not self._steps:
            self._starting_s = -inf
            if not unit.opened and self._order == (True, False):
                unit.switch_fault = ""
        unit.switched_off = bool(opened or unit.opened)
        starting = now_s < self._starting_s + PATIENCE_S or bool(self._steps)
        before = unit.stopped_by_other
        unit.stopped_by_other = bool(opened - unit.opened) and not starting
        if unit.night and unit.stopped_by_other and not before:
            self._log(STOPPED)  # many say so of themselves in the dark, so the alarm waits for day

    async def advance(self, command: Command, now_s: float) -> None:
        """Take the next steps toward what the command says. Raises NoAnswer."""
        unit, order = self._unit, (command.run, command.isolate)
        if unit.sample.local:
            self.interrupt()
            return
        if unit.resetting and not self._owes_release():
            self._log("has its reset released, which dpmc left unfinished when it last ran")
            self._releases = [("", step) for step in self._driver.reset if step.releases]
        new = order != self._order
        if new and not command.run:  # a stop waits for nothing
            self.asked = None
            if self._steps and self._job != "stop":
                self._starting_s = now_s if self._job == "start" else -inf
                self._cut_short("the plant was told to stop")
        if not self._steps:
            if new:
                unit.switch_fault, self._check_s, self._retry_s = "", -inf, -inf
            if not command.run and now_s >= self._check_s:
                await self._plan_stop(command.isolate, now_s, new=new)
            self._order = order
        if self._releases and not self._steps:
            self._begin("reset", self._releases)
            self._releases = []
        if not self._steps:
            asked, self.asked = self.asked, None
            if asked == "reset":
                self._plan_reset()
            elif command.run and (asked or (unit.opened and now_s >= self._check_s)):
                await self._plan_start(now_s, by_operator=bool(asked))
        try:
            await self._run(now_s)
        finally:
            self._note_reset()

    def _plan_reset(self) -> None:
        """A pulse begins only once the next process would know to end it."""
        steps = list(self._driver.reset)
        if any(step.releases for step in steps):
            steps.insert(0, Step(self._is_noted, "the disk", PATIENCE_S))
        self._begin("reset", (("", step) for step in steps))
        self._note_reset()

    async def _is_noted(self) -> bool:
        return self._logbook.is_stored("resetting")

    def _owes_release(self) -> bool:
        under_way = self._job == "reset" and any(step.releases for _, step in self._steps)
        return under_way or bool(self._releases)

    def _note_reset(self) -> None:
        if self._owes_release() != self._unit.resetting:
            self._unit.resetting = self._owes_release()
            self._store_resets()

    async def _look(self, now_s: float) -> None:
        with suppress(Rejected):  # then the last reading must do
            await self._driver.read_switches()
        self._check_s = now_s + CHECK_S
        self.observe(now_s)

    async def _plan_stop(self, isolate: bool, now_s: float, *, new: bool) -> None:
        unit = self._unit
        switches = [s for s in self._driver.switches if isolate or not s.isolates]
        if not switches:
            unit.switch_fault = NO_SWITCH
            return
        await self._look(now_s)
        if unit.stopped_by_other and not (unit.opened or unit.loaded):
            return  # a stop of ours would later give us the right to start it
        # On its way up from our own start, it may still read as stopped.
        starting, self._starting_s = now_s < self._starting_s + PATIENCE_S, -inf
        due = []
        for switch in switches:
            closed = self._closed(switch)
            unsure = closed is None and (new or unit.loaded or switch.name not in unit.opened)
            if starting or ((closed or unsure) and not switch.idle()):
                due.append(switch)
        if not due:
            self._obeyed, self._retry_s, unit.switch_fault = True, -inf, ""
        if not due or now_s < self._retry_s:
            return
        if new or self._obeyed:
            why = "disconnect" if isolate else "cease to energize"
            self._log(f"stopped by dpmc, to {why}")
        else:
            unit.switch_fault = unit.switch_fault or NOT_STOPPING
        self._obeyed, self._retry_s = False, now_s + PATIENCE_S
        # Claimed first: even if the reply is lost, it may have stopped.
        self._untouched = {switch.name for switch in due} - unit.opened
        self._claim(unit.opened | self._untouched)
        unloaded = Step(self._is_unloaded, "its power to fall", PATIENCE_S)
        self._begin(
            "stop", ((s.name, step) for s in due for step in [*[unloaded] * s.isolates, *s.stop])
        )

    async def _is_unloaded(self) -> bool:
        return self._unit.sample.reading.power_w is not None and not self._unit.loaded

    async def _plan_start(self, now_s: float, *, by_operator: bool) -> None:
        unit = self._unit
        await self._look(now_s)
        if not by_operator and (unit.stopped_by_other or now_s < self._retry_s):
            return
        due = [s for s in reversed(self._driver.switches) if by_operator or s.name in unit.opened]
        if not (by_operator or unit.switch_fault):
            self._log("started by dpmc, which had stopped it")
        self._starting_s = now_s
        self._begin("start", ((switch.name, step) for switch in due for step in switch.start))
        if not self._steps:
            self._claim(frozenset())

    def _begin(self, job: Job, steps: Iterable[tuple[str, Step]]) -> None:
        self._job, self._steps, self._step_s, self._pause_s = job, deque(steps), None, -inf

    async def _run(self, now_s: float) -> None:
        while (steps := self._steps) and now_s >= self._pause_s:
            name, step = steps[0]
            self._step_s = now_s if self._step_s is None else self._step_s
            try:
                if not await step.attempt():
                    if now_s < self._step_s + step.within_s:
                        return
                    raise DeviceError(f"waited {step.within_s:g} s in vain for {step.awaits}")
            except NoAnswer:
                raise
            except DeviceError as error:
                self._fail(name, error, now_s)
                continue
            if not steps:  # interrupted meanwhile
                return
            steps.popleft()
            self._step_s, self._pause_s = None, now_s + step.pause_s
            if not step.awaits:
                self._untouched.discard(name)
            if not steps:
                if self._job == "start":
                    self._starting_s, self._unit.switch_fault = now_s, ""
                    self._claim(frozenset())
                await self._look(now_s)

    def _fail(self, name: str, error: DeviceError, now_s: float) -> None:
        unit, self._step_s = self._unit, None
        if self._job == "stop":  # its other switches may still stop it
            unit.switch_fault = f"cannot be stopped, so it is only held at 0 W: {error}"
            self._steps = deque(entry for entry in self._steps if entry[0] != name)
            self._claim(unit.opened - (self._untouched & {name}))
            return
        if self._job == "reset":
            if self._steps:  # the step that failed is not to be tried again
                self._steps[0] = name, replace(self._steps[0][1], releases=False)
            self._cut_short(str(error))
            return
        self._steps.clear()
        unit.switch_fault, self._retry_s = f"did not start: {error}", now_s + PATIENCE_S
        if not isinstance(error, Rejected):  # it tried and failed: only a person may try again
            self._claim(frozenset())

    def _log(self, text: str) -> None:
        self._logbook.log_of(self._unit.device.name, text)

    def _claim(self, switches: frozenset[str]) -> None:
        if switches != self._unit.opened:
            self._unit.opened = switches
            self._store_stops()
