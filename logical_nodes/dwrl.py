"""DWRL, the intermittency ramp limit: clouds may move the PCC only so fast."""

from dataclasses import dataclass, field
from math import inf

from logical_nodes.conditions import Conditions
from logical_nodes.declare import setting
from logical_nodes.mode import ActivePowerMode
from logical_nodes.request import Grade, Request
from logical_nodes.shaping import cap

# Of the export limit. Where nobody knows what PV is available, it may run this far ahead, and the
# storage takes what then flows. Charging against a guess would drop the PCC when that was wrong.
LEAD_SHARE = 0.005


@dataclass(slots=True, kw_only=True)
class DWRL(ActivePowerMode):
    """The storage covers a fall and takes a rise; PV is curtailed for a rise that it cannot take.

    Stronger functions are not slowed: the limit goes on from wherever they put the plant.
    """

    rate_pct_min: float = setting(
        "WRmpRte",
        "ASG",
        10.0,
        "Fastest change at the PCC either way, of the export limit",
        unit="%/min",
        within=(0.1, 6000),
        extension=True,
    )

    _pv_w: float | None = field(default=None, init=False)  # what the last tick counted on
    _highest_w: float = field(default=inf, init=False)
    _catching_up: bool = field(default=False, init=False)
    remembers = ("_pv_w", "_highest_w", "_catching_up")

    def start(self) -> None:
        self._pv_w, self._highest_w, self._catching_up = None, inf, False

    def take_over(self, now: Conditions) -> None:
        self.start()
        self._catching_up = True

    def _eased_pv_w(self, most_w: float, now: Conditions) -> float:
        """PV that a restart finds curtailed comes back by degrees. Given to the storage all at
        once, it would show at the PCC for as long as one unit trailed the other."""
        last_w = self.last_request.pv_max_w if self.last_request else inf
        self._catching_up = now.pv_available_w >= min(most_w, last_w)
        return most_w if self._catching_up else inf

    def request(self, now: Conditions) -> Request | None:
        if now.blind:
            self.start()
            return None
        grid, rating_w = now.grid, now.plant.export_limit_w
        grid.ramp_limited = True
        step_w = self.rate_pct_min / 6000 * rating_w * now.dt_s
        # From what was dispatched, not what is measured: a cloud has already moved the meter.
        was_w = now.pv_w if self._pv_w is None else min(self._pv_w, grid.sent_pv_limit_w)
        request = Request(self.name, self.priority, grade=Grade.PROTECTIVE)
        stronger = [r for r in grid.requests if r.priority >= self.priority]
        if any(r.min_w == r.max_w for r in stronger):
            # The storage is under orders. A ceiling would cut PV to undo them.
            request.pv_max_w = min(was_w, now.pv_w + LEAD_SHARE * rating_w) + step_w
            self._pv_w, self._highest_w = request.pv_max_w, inf
            return request
        if self._highest_w == inf:
            was_w = now.pv_w
        # A stronger function's shift comes on top of this range, and is no part of the level.
        ess_w = now.setpoint_w if any(r.shift_w for r in stronger) else grid.sent_ess_w
        level_w = min(was_w + ess_w - now.loss_w, self._highest_w)
        self._highest_w = level_w + step_w
        self._pv_w, lead_w = now.pv_w, LEAD_SHARE * rating_w
        if grid.pv_reported:
            # PV is never let past what the connection would take if the battery did not move.
            room_w = max(now.pv_w, rating_w - now.ess_w)
            if self._catching_up and all(r.floor_w == -inf for r in stronger):
                request.pv_max_w = self._eased_pv_w(now.pv_w + lead_w + step_w, now)
            self._pv_w, lead_w = min(now.pv_available_w, room_w, request.pv_max_w), 0.0
        cap(request, self._highest_w + lead_w, now)
        request.floor_w = level_w - step_w
        request.min_w = level_w - step_w - self._pv_w + now.loss_w
        request.max_w = request.min_w + 2 * step_w
        return request
