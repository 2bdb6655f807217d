"""Step 1, estimate: from late meters to the conditions that the functions act on."""

from dpmc.core.control.supervision import ABSURD_RATINGS, Supervision
from dpmc.core.control.window import Window
from dpmc.core.events import Annunciator, Event, Kind, Severity
from dpmc.core.signals import Measurements, Setpoints
from dpmc.core.tuning import Tuning
from logical_nodes.conditions import Conditions
from logical_nodes.request import clip

# Shares are of the plant's size, and times are in delays of the loop.
STEADY_SHARE = 0.0035
STEADY_DELAYS = 1.5
UNSTEADY_GAIN = 0.05  # skew between the meters averages out, so a moving plant teaches slowly
NEAR_SHARE = 0.0004
DOUBT_SHARE = 0.002
DEAF_DELAYS = 3.0
PROBE_GROWTH = 4.0  # in one delay
PROBE_SHARE = 0.03
# No more than this share of the plant's size, and this one of its power, can be losses.
IDLE_LOSS_SHARE, LOAD_LOSS_SHARE = 0.02, 0.04
SITE_LOAD_SHARE = 0.04  # the most of a load that is made up like a loss: meters may be wrong too
UNSEEN_STORAGE_S = 120.0  # how long a battery that we cannot see is assumed to go on discharging


class Estimator:
    """Fills in one Conditions object, tick after tick."""

    remembers = (
        *("_supervision", "pv_orders", "ess_orders", "reported_w", "steady_s", "_steady_w"),
        *("_pv_off_s", "_ess_off_s", "_at_limit_s", "_probing_s", "_boast_w", "_blind_s"),
        *("_unbalanced_s", "lags", "has_load"),
    )

    def __init__(self, now: Conditions, tuning: Tuning, alarms: Annunciator) -> None:
        self._now, self._alarms = now, alarms
        self._settled, self._delay_s = tuning.settled, tuning.delay_s
        self._tick_s = tuning.tick_s
        self._span_w = now.plant.span_w
        self._supervision = Supervision(now, alarms)
        self.pv_orders = Window(tuning.delay_s, now.plant.pv_w)
        self.ess_orders = Window(tuning.delay_s)
        self.trusted_w: list[float | None] = [None, None, None]
        self.reported_w: float | None = None  # the available PV, as the equipment last gave it
        self.imbalance_w = 0.0  # between the units and the PCC, where it is too large for a loss
        self.steady_s = self._unbalanced_s = 0.0
        self.lags = False  # a unit has been seen off an order a tick old
        self.has_load = False  # behind the PCC's meter, so that a large gap is no fault
        self._steady_w: tuple[float, float, float] | None = None
        self._pv_off_s = self._ess_off_s = self._at_limit_s = self._probing_s = self._blind_s = 0.0
        self._boast_w = 0.0  # by how much the reported PV is too high

    @property
    def pv_deaf(self) -> bool:
        """PV has been over its limit for too long to be merely late."""
        return self._pv_off_s > DEAF_DELAYS * self._delay_s

    @property
    def ess_deaf(self) -> bool:
        """Likewise, the storage has been off its order."""
        return self._ess_off_s > DEAF_DELAYS * self._delay_s

    def update(self, measured: Measurements, orders: Setpoints, wanted_pv_w: float) -> None:
        """`orders` are the last tick's, and `wanted_pv_w` its PV limit before any waiting."""
        now, dt_s = self._now, self._now.dt_s
        self.trusted_w = pcc_w, pv_w, ess_w = self._supervision.powers_w(measured, orders.ess_w)
        now.pcc_metered, now.blind, now.pv_idle_w = pcc_w is not None, False, measured.pv_idle_w
        if pcc_w is not None and pv_w is not None and ess_w is not None:
            self._learn_losses(pcc_w, pv_w, ess_w)
            now.loss_w = now.losses.at(pcc_w)
        else:
            pcc_w, pv_w, ess_w = self._derived_w(pcc_w, pv_w, ess_w)
        self._blind_s = self._blind_s + dt_s if now.blind else 0.0
        now.pcc_w, now.pv_w, now.ess_w = pcc_w, pv_w, ess_w
        now.soc_pct = self._supervision.soc_pct(measured.soc_pct)
        if self._settled:
            self.pv_orders.low = orders.pv_limit_w
        else:
            self.pv_orders.add(orders.pv_limit_w, dt_s)
            self.ess_orders.add(orders.ess_w, dt_s)
            off_w = DOUBT_SHARE * self._span_w + now.losses.doubt_w
            self._pv_off_s = self._pv_off_s + dt_s if pv_w > self.pv_orders.high + off_w else 0.0
            if abs(ess_w - orders.ess_w) > off_w or pv_w - orders.pv_limit_w > off_w:
                self.lags |= 2 * dt_s > self._tick_s  # an extra tick leaves no time to follow
            off = not self.ess_orders.low - off_w <= ess_w <= self.ess_orders.high + off_w
            self._ess_off_s = self._ess_off_s + dt_s if off else 0.0
        self.reported_w = measured.pv_available_w
        sun_w = self._sun_w(orders.pv_limit_w, wanted_pv_w - now.pv_idle_w)
        now.sun_w = now.pv_available_w = clip(sun_w, 0.0, max(pv_w, now.plant.pv_w))

    def _derived_w(
        self, pcc_w: float | None, pv_w: float | None, ess_w: float | None
    ) -> tuple[float, float, float]:
        """Stand in for failed meters. Without all three, losses earn no credit toward a limit."""
        now = self._now
        now.losses.proven, self.steady_s, self.imbalance_w = False, 0.0, 0.0
        now.blind = (pcc_w, pv_w, ess_w).count(None) > 1
        if ess_w is None:
            if pcc_w is not None and pv_w is not None:
                ess_w = pcc_w - pv_w + now.loss_w
            else:
                ess_w = max(now.ess_w, 0.0) if self._blind_s < UNSEEN_STORAGE_S else 0.0
        if pv_w is None:
            pv_w = 0.0 if pcc_w is None else max(0.0, pcc_w - ess_w + now.loss_w)
        if pcc_w is None:
            pcc_w = pv_w + ess_w - now.loss_w
        return pcc_w, pv_w, ess_w

    def _learn_losses(self, pcc_w: float, pv_w: float, ess_w: float) -> None:
        """Meters sample on clocks of their own, so they agree only while nothing moves."""
        now, losses, was_w = self._now, self._now.losses, self._steady_w
        gap_w, band_w = pv_w + ess_w - pcc_w, STEADY_SHARE * self._span_w
        most_w = IDLE_LOSS_SHARE * self._span_w + LOAD_LOSS_SHARE * abs(pv_w + ess_w)
        # A gap that may be a load or a meter's fault is made up, but earns no credit at a limit.
        load_w, made_up_w = gap_w, max(most_w, SITE_LOAD_SHARE * self._span_w)
        if loaded := self.has_load or self._settled:
            gap_w = min(gap_w, made_up_w)
        if self._settled or was_w is None:
            self._steady_w, now.load_w, losses.proven = (pcc_w, pv_w, ess_w), load_w, True
            losses.start(gap_w if loaded or gap_w <= most_w else 0.0, pcc_w)
            # One reading cannot tell loss from noise. Meters that agree exactly have neither.
            losses.doubt_w = 0.0 if self._settled else min(abs(gap_w), DOUBT_SHARE * self._span_w)
            return
        if abs(pv_w - was_w[1]) < band_w > abs(ess_w - was_w[2]) and abs(pcc_w - was_w[0]) < band_w:
            self.steady_s += now.dt_s
        else:
            self._steady_w, self.steady_s = (pcc_w, pv_w, ess_w), 0.0
        gain, error_w = clip(now.dt_s / self._delay_s, 0.0, 0.5), gap_w - losses.at(pcc_w)
        now.load_w += (load_w - now.load_w) * gain
        steady = self.steady_s >= STEADY_DELAYS * self._delay_s
        # Even a reversed meter is out by no more than twice what may flow.
        unexplained = gap_w > most_w + 2 * (abs(pv_w) + abs(ess_w) + now.pv_idle_w)
        if steady and unexplained and not (self.has_load or self._ess_off_s):
            self.has_load = True
            text = "There is a load behind the PCC meter, so a low reading raises no alarm any more"
            self._alarms.log(Event(now.utc_s, Kind.EQUIPMENT, Severity.WARNING, "MMXU0", text))
        self._unbalanced_s = self._unbalanced_s + now.dt_s if abs(load_w) > most_w else 0.0
        losses.proven = self._unbalanced_s < STEADY_DELAYS * self._delay_s
        self.imbalance_w = 0.0 if losses.proven or 0 < gap_w <= made_up_w else gap_w
        # More export than the units explain is believed in full, since that is the safe side.
        # Behind a frozen PCC meter, every rise of the units would pass for loss and earn more.
        if gap_w > made_up_w or self._supervision.doubtful or self._supervision.pcc_left_behind:
            return
        if steady:
            losses.doubt_w += (2 * min(abs(error_w), band_w / 2) - losses.doubt_w) * gain / 4
            losses.learn(error_w, pcc_w, gain)
        else:
            losses.learn(clip(error_w, -band_w, band_w), pcc_w, UNSTEADY_GAIN * gain)

    def _sun_w(self, limit_w: float, wanted_w: float) -> float:
        """The PV available. PV under all its recent limits is shaded, and shows it."""
        now, told_w, delay_s = self._now, self.reported_w, self._delay_s
        near_w = NEAR_SHARE * self._span_w + 0.75 * now.losses.doubt_w
        lowest_w = self.pv_orders.low - now.pv_idle_w
        shaded = now.pv_w < lowest_w - near_w
        if told_w is not None and 0 <= told_w <= ABSURD_RATINGS * now.plant.pv_w:
            told_w, now.pv_headroom_w = min(told_w, now.plant.pv_w), 0.0
            if shaded and self.steady_s > DEAF_DELAYS * delay_s:
                self._boast_w = max(0.0, told_w - now.pv_w)
            elif self._boast_w and not shaded:
                self._boast_w *= 1 - UNSTEADY_GAIN * now.dt_s / delay_s
            now.pv_curtailed = limit_w < told_w - self._boast_w - 1
            # Only curtailment makes a reported figure better than the meter's.
            held = lowest_w < told_w + near_w and now.pv_w < told_w - self._boast_w + near_w
            return told_w - self._boast_w if held else now.pv_w
        now.pv_headroom_w = headroom_w = 2 * near_w
        if shaded:
            self._at_limit_s, self._probing_s, now.pv_curtailed = 0.0, 0.0, False
            return now.pv_w
        # Keep what was last seen. While PV is given all of that and keeps up, guess ever higher.
        probing = abs(wanted_w - now.sun_w) < 2 * headroom_w
        self._probing_s = min(self._probing_s + now.dt_s, 9 * delay_s) if probing else 0.0
        self._at_limit_s += now.dt_s
        probe_w = headroom_w * (PROBE_GROWTH ** (self._probing_s / delay_s) - 1)
        sun_w = max(now.sun_w, now.pv_w + min(probe_w, PROBE_SHARE * self._span_w))
        held = self._at_limit_s > delay_s or sun_w > now.pv_w + 2 * headroom_w
        now.pv_curtailed = held and lowest_w < now.plant.pv_w
        return float(sun_w)
