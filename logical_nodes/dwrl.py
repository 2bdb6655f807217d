"""DWRL, the intermittency ramp limit: clouds may move the PCC only so fast."""

from dataclasses import dataclass, field

from logical_nodes.conditions import Conditions
from logical_nodes.declare import setting
from logical_nodes.mode import ActivePowerMode
from logical_nodes.request import Grade, Request, clip
from logical_nodes.shaping import cap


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

    _last_pv_w: tuple[float, float] | None = field(default=None, init=False)  # sure, and hoped for

    def start(self) -> None:
        self._last_pv_w = None

    def request(self, now: Conditions) -> Request | None:
        if now.blind:
            self.start()
            return None
        grid = now.grid
        step_w = self.rate_pct_min / 6000 * now.plant.export_limit_w * now.dt_s
        # From what was dispatched, not what is measured: a cloud has already moved the meter.
        pv_w, level_w = now.pv_w, now.pcc_w
        if self._last_pv_w is not None:
            pv_w = min(clip(pv_w, *self._last_pv_w), grid.sent_pv_limit_w)
            level_w = pv_w + grid.sent_ess_w - now.loss_w
        # Charging against a guess at curtailed PV would drop the PCC when the guess was wrong.
        sure_w = now.pv_available_w if grid.pv_reported else min(now.pv_w, now.pv_available_w)
        # Nor is PV let past what the connection would take if the battery did not move.
        sure_w = min(sure_w, max(now.pv_w, now.plant.export_limit_w - now.ess_w))
        self._last_pv_w = sure_w, now.pv_available_w
        request = Request(self.name, self.priority, grade=Grade.PROTECTIVE)
        if any(r.priority > self.priority and r.min_w == r.max_w for r in grid.requests):
            # The storage is under orders. A ceiling would cut PV to undo them.
            request.pv_max_w = pv_w + step_w
            self._last_pv_w = now.pv_w, max(now.pv_w, request.pv_max_w)
            return request
        cap(request, level_w + step_w, now)
        request.floor_w = level_w - step_w
        request.min_w = level_w - step_w - sure_w + now.loss_w
        request.max_w = max(request.max_w, request.min_w)
        return request
