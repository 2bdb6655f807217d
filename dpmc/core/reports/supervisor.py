"""Every alarm for something that the plant misses: a limit, a level, an order or a ramp."""

from collections.abc import Sequence

from dpmc.core.control.dispatch import Dispatcher
from dpmc.core.control.reactive_stack import ReactiveStack
from dpmc.core.control.window import Window
from dpmc.core.events import Annunciator, Event, Kind, Severity
from dpmc.core.nodes import Nodes
from dpmc.core.signals import DeviceStatus
from dpmc.core.tuning import Tuning
from logical_nodes.conditions import PCC_METER, Conditions
from logical_nodes.dwmx import ACCURACY_PCT, DWMX
from logical_nodes.mode import Mode
from logical_nodes.reactive import ReactivePowerMode
from logical_nodes.units import W_PER_MW

RESPONSE_DELAYS = 3  # that a plant has to meet a new limit in, unless the limit says otherwise
MINUTE_S = 60.0


class Supervisor:
    """A condition must last before it alarms, and be gone as long before it clears."""

    def __init__(self, nodes: Nodes, now: Conditions, tuning: Tuning, alarms: Annunciator) -> None:
        self._nodes = nodes
        self._now = now
        self._delay_s = tuning.delay_s
        self._alarms = alarms
        self._present: dict[str, tuple[float, Event]] = {}  # in this tick, each with its delay
        self._timers: dict[str, tuple[float, float]] = {}  # how long it has lasted, and must
        self._limits: dict[str, Window] = {}
        self._minute: Window | None = None  # the PCC under the ramp limit
        self._worst_w = 0.0
        self._judged: Sequence[Mode] = ()

    def regroup(self) -> None:
        """List the enabled functions that have something to miss."""
        self._judged = [
            node
            for node in self._nodes.functions
            if node.enabled
            and not node.blocked
            and (
                isinstance(node, DWMX | ReactivePowerMode)
                or type(node).missed_w is not Mode.missed_w
                or type(node).idle_because is not Mode.idle_because
            )
        ]

    def check(self, loop: Dispatcher, reactive: ReactiveStack) -> None:
        """Compare the measurements with what the last tick asked for."""
        now, nodes = self._now, self._nodes
        if now.blind:
            return
        tolerance_w = nodes.manager.tolerance_pct / 100 * now.plant.export_limit_w
        self._check_limit("limit", nodes.by_name.get(loop.outcome.limit_by), loop.outcome.limit_w)
        self._check_units(loop, tolerance_w)
        # An order is not missed by the droop on top of it, nor by a ramp on the way to it.
        off_order_w = tolerance_w + abs(loop.reference.droop_w) + loop.reference.held_w
        following = nodes.following
        target_w = following.target_w if following.enabled else None
        if nodes.regulation.level_w is not None:  # a call is no deviation, and has its own alarm
            target_w = None
        if target_w is not None and abs(now.pcc_w - target_w) > off_order_w:
            text = f"{_mw(now.pcc_w)} at the PCC for a target of {_mw(target_w)}"
            self._note("deviation", Kind.DEVIATION, following.name, text, Severity.WARNING)
        # A plant that has been told to stop misses nothing but the order to stop.
        running = (nodes.service,) if nodes.service.running else self._judged
        for node in running:
            allowed_w = tolerance_w if node.is_limit or node is nodes.service else off_order_w
            self._check_function(node, allowed_w, tolerance_w, reactive)
        if nodes.ramp_limit.enabled or self._minute:
            self._check_ramp(loop)
        if self._present or self._timers:
            self._time(running)

    def _check_limit(self, key: str, node: object, limit_w: float, meter: int = PCC_METER) -> None:
        """A plant on its way down to a new limit has broken none until its response time is up."""
        now, plant, limits = self._now, self._now.plant, self._limits.get(key)
        power_w = (now.pcc_w, now.pv_w, now.ess_w)[meter]
        if limits and power_w <= limit_w == limits.low == limits.high:
            return
        rating_w = (plant.export_limit_w, plant.pv_w, plant.discharge_w)[meter]
        response_s, pct, allowed_s = RESPONSE_DELAYS * self._delay_s, ACCURACY_PCT, self._delay_s
        if isinstance(node, DWMX):
            pct, allowed_s = node.accuracy_pct, node.accuracy_s or allowed_s
            if node.response_s:
                response_s = node.response_s - node.ramp_time_s(now)
        if limits is None:
            limits = self._limits[key] = Window(response_s, rating_w)
        limits.span_s = response_s
        limits.add(limits.last, now.dt_s)
        limits.add(min(limit_w, rating_w), 0.0)
        allowed_w = limit_w if key in self._alarms.alarms else limits.high
        if power_w > allowed_w + pct / 100 * rating_w:
            place = ("at the PCC", "of PV", "from the storage")[meter]
            text = f"{_mw(power_w)} {place}, over the {_mw(limit_w)} limit"
            source = node.name if meter and isinstance(node, DWMX) else self._nodes.pcc.name
            self._note(key, Kind.LIMIT, source, text, delay_s=allowed_s)

    def _check_units(self, loop: Dispatcher, tolerance_w: float) -> None:
        now, estimator = self._now, loop.estimator
        if abs(estimator.ess_orders.beyond(now.ess_w)) > tolerance_w:
            text = f"Storage gives {_mw(now.ess_w)} for {_mw(estimator.ess_orders.last)} commanded"
            self._note("missed:storage", Kind.EQUIPMENT, "DSTO1", text)
        if estimator.pv_orders.beyond(now.pv_w) > tolerance_w:
            text = f"PV gives {_mw(now.pv_w)}, limited to {_mw(estimator.pv_orders.last)}"
            self._note("missed:pv", Kind.EQUIPMENT, "DGEN1", text)
        if gap_w := estimator.imbalance_w:
            text = (
                f"The PCC meter shows {_mw(abs(gap_w))} {'less' if gap_w > 0 else 'more'} than the "
                "units give, too much for losses: check the meters' phases and ratios"
            )
            self._note("meters:balance", Kind.EQUIPMENT, "MMXU0", text, delay_s=2 * self._delay_s)

    def _check_function(
        self, node: Mode, allowed_w: float, tolerance_var: float, reactive: ReactiveStack
    ) -> None:
        now, name = self._now, node.name
        if isinstance(node, DWMX) and node.meter_id != PCC_METER and (asked := node.last_request):
            self._check_limit(
                f"level:{name}", node, min(asked.pv_max_w, asked.max_w), node.meter_id
            )
        elif (missed_w := node.missed_w(now)) > allowed_w:
            text = f"{node.title} is missed by {missed_w / W_PER_MW:.2f} MW"
            self._note(f"level:{name}", Kind.DEVIATION, name, text)
        elif name == reactive.binding and (missed_var := reactive.missed_var()) > tolerance_var:
            text = f"{node.title} is missed by {missed_var / W_PER_MW:.2f} Mvar"
            self._note("level:vars", Kind.DEVIATION, name, text)
        if stronger := reactive.outranked.get(name):
            why = f"{self._nodes.by_name[stronger].title} outranks it"
        else:
            why = node.idle_because(now)
        if why:
            text = f"{node.title} has a command with no effect: {why}"
            self._note(f"idle:{name}", Kind.COMMAND, name, text, Severity.WARNING, self._delay_s)

    def _check_ramp(self, loop: Dispatcher) -> None:
        """Log each stretch in which the PCC moved too far in a minute, with its worst minute."""
        now, node = self._now, self._nodes.ramp_limit
        allowed_w = node.rate_pct_min / 100 * now.plant.export_limit_w
        minute = self._minute = self._minute or Window(MINUTE_S, now.pcc_w)
        if not node.enabled or loop.outcome.overruled(node.name) or self._nodes.service.running:
            minute.reset(now.pcc_w)  # a stronger function's move is no miss
            minute.span_s = 0.0
        # The window opens as slowly as that move may reach the meter.
        minute.span_s += now.dt_s
        if minute.span_s <= RESPONSE_DELAYS * self._delay_s:
            minute.reset(now.pcc_w)
        minute.span_s = min(minute.span_s, MINUTE_S)
        moved_w = max(now.pcc_w - minute.low, minute.high - now.pcc_w)
        minute.add(now.pcc_w, now.dt_s)
        if moved_w > allowed_w + ACCURACY_PCT / 100 * now.plant.export_limit_w:
            self._worst_w = max(self._worst_w, moved_w)
        elif self._worst_w and moved_w <= allowed_w:
            text = (
                f"The PCC moved {_mw(self._worst_w)} in a minute, against {_mw(allowed_w)} allowed"
            )
            self._alarms.log(Event(now.utc_s, Kind.LIMIT, Severity.WARNING, node.name, text))
            self._worst_w = 0.0
        if not node.enabled:
            self._minute = None

    def devices(self, devices: tuple[DeviceStatus, ...]) -> None:
        """Raise one alarm for each device that is lost or reports a fault."""
        for device in devices:
            text = device.alarm and f"{device.name}: {device.alarm}"
            self._alarms.show_fault(f"device:{device.name}", device.name, text, self._now.utc_s)

    def _note(
        self,
        key: str,
        kind: Kind,
        source: str,
        text: str,
        severity: Severity = Severity.ALARM,
        delay_s: float = 0.0,
    ) -> None:
        event = Event(self._now.utc_s, kind, severity, source, text)
        self._present[key] = delay_s or self._nodes.manager.tolerance_s, event

    def _time(self, running: Sequence[Mode]) -> None:
        now, alarms, present, timers = self._now, self._alarms, self._present, self._timers
        for key, (delay_s, event) in present.items():
            lasted_s = timers.get(key, (0.0, 0.0))[0] + now.dt_s
            if key in alarms.alarms or lasted_s >= delay_s:
                alarms.raise_alarm(key, event)
                lasted_s = 0.0
            timers[key] = lasted_s, delay_s
        for key in [key for key in timers if key not in present]:
            gone_s, delay_s = timers.pop(key)
            raised = alarms.alarms.get(key)
            node = raised and self._nodes.by_name[raised.source]
            ended = isinstance(node, Mode) and all(node is not other for other in running)
            if raised and not ended and gone_s + now.dt_s < delay_s:
                timers[key] = gone_s + now.dt_s, delay_s
            else:
                alarms.clear(key, now.utc_s)
        present.clear()


def _mw(power_w: float) -> str:
    return f"{power_w / W_PER_MW:.4g} MW"
