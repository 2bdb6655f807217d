"""Step 4, allocate: the battery first, PV second.

A fall goes out at once. A rise waits for room that the other unit has surely left, since orders
that add up to a safe power do not do so on the way there if one unit is later than the other.
"""

from math import inf

from dpmc.core.control.estimate import Estimator
from dpmc.core.control.regulate import PowerRegulator
from dpmc.core.control.stack import Outcome
from dpmc.core.nodes import Nodes
from dpmc.core.signals import Setpoints
from dpmc.core.tuning import Tuning
from logical_nodes.conditions import Conditions
from logical_nodes.dwmx import DWMX
from logical_nodes.request import Request, clip

LEAD_SHARE = 0.002  # of the plant's size
# Unless PV's limit holds it, the sun may come out this fast: a share of the rating each second.
BURST_SHARE_S = 0.025


class Allocator:
    """`wanted` is where the units are going, and `orders` is how far they may go now."""

    remembers = ("wanted", "orders", "_uncut", "saturated")

    def __init__(self, nodes: Nodes, now: Conditions, tuning: Tuning, estimator: Estimator) -> None:
        self._nodes = nodes
        self._now = now
        self._settled = tuning.settled
        self._estimator = estimator
        self._lead_w = LEAD_SHARE * now.plant.span_w
        self._burst_w = BURST_SHARE_S * tuning.delay_s * now.plant.pv_w
        self.wanted = self.orders = self._uncut = Setpoints(0.0, now.plant.pv_w)
        self.saturated = False  # the storage could not be given its trim
        self._import_w = 0.0  # losses that PV may not supply under the limit, charging or not

    def take_over(self) -> None:
        """Go on from what the storage is doing, so that ramps start from the truth."""
        now = self._now
        now.setpoint_w += now.ess_w - self.wanted.ess_w  # a shift stays on top of it
        self.wanted = Setpoints(now.ess_w, now.plant.pv_w)
        self._uncut = Setpoints(now.ess_w, now.pv_w)

    def chargeable_w(self, pv_w: float, ceiling_w: float) -> float:
        """The most charging, beside this PV, that keeps the import limit."""
        losses, import_w = self._now.losses, max(self._nodes.pcc.import_max_w, self._import_w)
        if pv_w <= 0 and not import_w:
            return 0.0
        # Under a ceiling near zero there is no room for doubt on both sides: export wins.
        doubt_w = losses.doubt_w and clip(ceiling_w + import_w - losses.doubt_w, 0, losses.doubt_w)
        spare_w = pv_w + import_w - losses.at(import_w) - doubt_w
        return spare_w if spare_w > 0 else 0.0

    def allocate(
        self, level_w: float, outcome: Outcome, capability: Request, regulator: PowerRegulator
    ) -> Setpoints:
        """The setpoints. `level_w` is the storage power that the reference asks for."""
        now, ceiling_w = self._now, outcome.ceiling_w
        # The stack counts on PV that may be available. Charging waits for PV that is flowing.
        flowing_w = min(now.pv_available_w if self._settled else now.pv_w, outcome.pv_max_w)
        room_w = pv_room_w = outcome.limit_w + now.losses.credit_w(outcome.limit_w)
        if not self._settled:
            self._import_w = now.losses.at(0.0) - now.losses.doubt_w - max(room_w, 0.0)
        ess_w = max(level_w, -self.chargeable_w(flowing_w, ceiling_w))
        if level_w < ess_w:  # with no export and no import allowed, neither unit could move first
            pv_room_w += max(0.0, self._lead_w + now.losses.doubt_w - outcome.limit_w)
        deaf_w = max(0.0, now.ess_w - ess_w) if now.blind or self._estimator.ess_deaf else 0.0
        most_pv_w = clip(pv_room_w - ess_w - deaf_w, 0.0, now.plant.pv_w)
        pv_w = clip(self._pv_limit_w(level_w, deaf_w, outcome, capability), 0.0, most_pv_w)
        if pv_w < flowing_w:
            ess_w = max(ess_w, -self.chargeable_w(pv_w, ceiling_w))
        if ess_w != level_w:
            now.setpoint_w = max(now.setpoint_w, ess_w)
        self.wanted = Setpoints(ess_w + 0.0, pv_w)  # adding zero turns -0.0 into 0.0
        if now.blind and not self._settled:  # unseen, PV may be at any of its recent limits
            left_w = max(room_w, 0.0) - self._estimator.pv_orders.high
            if left_w < -self._lead_w - now.losses.doubt_w:
                ess_w = min(ess_w, max(left_w, self._uncut.ess_w))
        if self._settled or now.blind:
            self.orders = self._uncut = Setpoints(ess_w + 0.0, pv_w)
            return Setpoints(ess_w + 0.0, pv_w)

        # Each unit rises only into room that the other has surely left.
        if pv_w > (last := self._uncut).pv_limit_w:
            ess_most_w = max(now.ess_w, self._estimator.ess_orders.most)
            pv_w = min(pv_w, max(last.pv_limit_w, pv_room_w - ess_most_w))
        most_w = inf
        if ess_w > last.ess_w or regulator.trim:
            most_w = max(room_w, ess_w) - self._pv_most_w()
            if ess_w > most_w:
                least_w = self._least_w(flowing_w, ceiling_w, capability)
                ess_w = min(ess_w, max(most_w, last.ess_w, least_w))
        if pv_w < now.pv_w:
            pv_w = max(pv_w, min(self._drawn_w(ess_w), last.pv_limit_w, most_pv_w))
            if not self._estimator.lags:  # on a late plant the export limit wins
                ess_w = max(ess_w, -self.chargeable_w(pv_w, ceiling_w))
        self.orders = self._uncut = Setpoints(ess_w + 0.0, pv_w)
        return self._corrected(regulator, capability, most_w)

    def _corrected(
        self, regulator: PowerRegulator, capability: Request, most_w: float
    ) -> Setpoints:
        """The orders less the regulator's cut, PV's first, and with its trim up to `most_w`."""
        ess_w, pv_w = self.orders.ess_w, self.orders.pv_limit_w
        if cut_w := regulator.cut_w:
            ess_w -= clip(cut_w - pv_w, 0.0, max(ess_w, 0.0))
            self.orders = Setpoints(ess_w, pv_w := max(0.0, pv_w - cut_w))
        self.saturated = not capability.min_w < ess_w < capability.max_w
        if regulator.trim and not self.saturated:
            trimmed_w, high_w = ess_w * (1 + regulator.trim), clip(most_w, ess_w, capability.max_w)
            ess_w = clip(trimmed_w, capability.min_w, high_w)
            self.saturated = ess_w != trimmed_w
        return Setpoints(ess_w + 0.0, pv_w)

    def _pv_limit_w(
        self, level_w: float, deaf_w: float, outcome: Outcome, capability: Request
    ) -> float:
        """For a ceiling that is no limit. It is sent before it binds, to catch a burst of sun."""
        now, pv_w = self._now, outcome.pv_max_w
        if now.pv_idle_w and not isinstance(self._nodes.by_name.get(outcome.pv_max_by), DWMX):
            pv_w += now.pv_idle_w  # a ramp starts from the output, and would run down to zero
        if outcome.ceiling_w >= outcome.limit_w:
            return pv_w
        left_w = outcome.ceiling_w + now.losses.at(outcome.ceiling_w) - level_w - deaf_w
        if level_w > capability.min_w and left_w > now.pv_available_w - 1:
            left_w += now.pv_headroom_w  # so that PV can show whether there is more
        return min(pv_w, left_w + now.pv_idle_w)

    def _least_w(self, flowing_w: float, ceiling_w: float, capability: Request) -> float:
        """The most charging while PV is on its way down: the SoC window's edge waits for that."""
        if self._estimator.pv_deaf:
            return capability.min_w
        pv_w = self._now.pv_w if self._estimator.lags else flowing_w
        return -min(self.chargeable_w(pv_w, ceiling_w), self._nodes.storage.charge_max_w)

    def _drawn_w(self, ess_w: float) -> float:
        """The PV that must stay until the battery has stopped charging from it."""
        now, estimator = self._now, self._estimator
        if estimator.lags and not estimator.ess_deaf:
            ess_w = min(ess_w, now.ess_w)
        return now.losses.at(0.0) - ess_w - self._nodes.pcc.import_max_w if ess_w < 0 else 0.0

    def _pv_most_w(self) -> float:
        """The most that PV may give before a new limit reaches it."""
        now, orders = self._now, self._estimator.pv_orders
        # Only PV that is curtailed shows how far its limit has got.
        curtailed = now.sun_w > now.pv_w + self._lead_w + now.pv_headroom_w
        limit_w = orders.most if curtailed else orders.high
        sun_w = now.sun_w + now.pv_idle_w + min(self._burst_w, 2 * now.sun_w)
        return max(now.pv_w, min(limit_w, sun_w))
