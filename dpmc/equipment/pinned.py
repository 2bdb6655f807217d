"""Finds an inverter that is stuck below its limit. No I/O and no clock.

Shade, clipping and derating also hold output flat under the limit, so flat output only raises a
doubt. A trial settles it: whatever holds a sound inverter back, it follows a limit a little below
its output, and comes back when that is lifted.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, auto
from math import inf

from dpmc.equipment.unit import FORGIVEN_S, OBEDIENCE_SHARE, SHADE_SHARE, Timing, Unit

# Shares are of the unit's rating.
FLAT_SHARE = 0.01
DIP_SHARE = 2 * OBEDIENCE_SHARE
MOVED_SHARE = 0.05
SUNNY_SHARE = 0.2  # more than unequal arrays explain beside one that gives next to nothing
DARK_RATIO = 4.0
# Shares are of the plant's PV rating.
ON_TRIAL_SHARE = 0.05  # so that the dips of a whole derated plant add up to very little
SURPLUS_SHARE = 0.01  # above the errors of the meters

DOUBT_S = 60.0
WEAK = 0.2  # the weight of a second of evidence that stands alone
RETURN_S = 120.0
START_S = 300.0  # from no output, an inverter may sit out its delay for entering service
RETRY_S = 300.0
ACQUITTED_S = 1800.0


class Trial(Enum):
    """What an inverter in doubt is being asked."""

    DIP = auto()
    RETURN = auto()
    START = auto()  # it gives too little for a dip, so it is offered more


@dataclass(frozen=True, slots=True)
class Peers:
    """What the plant's inverters give, as shares of their ratings."""

    low: float
    mean: float
    high: float
    surplus_w: float  # what a meter shows beyond the sum of the units


class Watch:
    """The case for and against one inverter."""

    def __init__(self, unit: Unit, timing: Timing) -> None:
        self.unit = unit
        self.trial: Trial | None = None
        self.due = False  # for a dip, when its turn comes
        self.asked_w = 0.0  # its limit while it is on trial or pinned
        self.base_w = 0.0  # its output when the trial began, or when it was found pinned
        self._timing = timing
        self._read_s = -inf
        self._last_w = 0.0
        # The output at which it stands, and what has been seen since it got there.
        self._level_w = -inf
        self._flat_s = self._doubt_s = self._unmetered_s = 0.0
        self._peers_low, self._peers_high = inf, -inf
        self._held_w = inf  # the last limit that held it back, until it gives more
        self._dipped_w = inf  # the same, of a trial's limit
        self._trial_s = self._absent_s = 0.0
        self._rest_w, self._rest_until_s = inf, -inf
        self._said_free = False  # its state has shown that it can say "not throttled"
        self._cried_wolf = False  # it said "throttled", and then passed a trial

    @property
    def _band_w(self) -> float:
        return FLAT_SHARE * self.unit.ratings.power_w + self.unit.sample.power_step_w

    @property
    def _dip_w(self) -> float:
        ratings = self.unit.ratings
        return DIP_SHARE * ratings.power_w + ratings.step_w + 3 * self.unit.sample.power_step_w

    def update(self, peers: Peers, cap_w: float, now_s: float) -> None:
        """Weigh the newest poll. `cap_w` is the highest limit that it may ever be given."""
        unit = self.unit
        if unit.acked is None or not unit.steered(now_s) or unit.excused:
            self._end_trial()
            self._level_w, self.due = -inf, False
            unit.pinned &= not unit.deaf
            return
        if unit.read_s == self._read_s:
            return
        dt_s = min(unit.read_s - self._read_s, self._timing.stale_s)
        self._read_s, self.due = unit.read_s, False
        power_w, limit_w, band_w = unit.power_w, unit.acked.power_w, self._band_w
        if abs(power_w - self._level_w) > band_w:
            self._level_w, self._flat_s, self._doubt_s = power_w, 0.0, 0.0
            self._peers_low = self._peers_high = peers.mean
        else:
            self._flat_s += dt_s
            self._peers_low = min(self._peers_low, peers.mean)
            self._peers_high = max(self._peers_high, peers.mean)
        self._remember(power_w, limit_w, band_w)
        if unit.pinned:
            self._await_recovery(dt_s)
        elif self.trial is Trial.DIP:
            self._judge_dip(limit_w, cap_w, dt_s, now_s)
        elif self.trial is not None:
            self._judge_rise(limit_w, peers, dt_s, now_s)
        elif self._flat_s:
            self._check_meter(peers, dt_s)
            self._weigh(peers, dt_s, now_s)

    def _remember(self, power_w: float, limit_w: float, band_w: float) -> None:
        unit = self.unit
        if power_w > self._held_w + 2 * band_w:
            self._held_w = inf
        if power_w > self._dipped_w + 2 * band_w:
            self._dipped_w = inf
        # A limit of nothing holds back only an inverter that was giving something.
        near_w = SHADE_SHARE * unit.ratings.power_w
        if abs(power_w - limit_w) <= near_w < max(power_w, self._last_w):
            self._held_w = limit_w
        self._last_w = power_w
        if unit.sample.throttled is False and power_w > band_w:
            self._said_free, self._cried_wolf = True, False

    def _check_meter(self, peers: Peers, dt_s: float) -> None:
        """Readings that froze at dusk owe no energy, but by day a meter shows what they hide."""
        unit = self.unit
        rating_w = unit.ratings.power_w
        hidden_w = peers.high * rating_w - unit.power_w
        shown = hidden_w > SUNNY_SHARE * rating_w and peers.surplus_w > hidden_w / 2
        if shown and unit.stillness.still_s and unit.power_w < self._dip_w:
            self._unmetered_s += dt_s
            unit.stillness.frozen |= self._unmetered_s >= START_S
        else:
            self._unmetered_s = 0.0

    def _weigh(self, peers: Peers, dt_s: float, now_s: float) -> None:
        unit, level_w, dip_w = self.unit, self._level_w, self._dip_w
        if now_s < self._rest_until_s and abs(level_w - self._rest_w) < dip_w / 2:
            return
        dipped = abs(level_w - self._dipped_w) <= self._band_w
        if level_w < dip_w:
            self._doubt_s += dt_s * (unit.shaded and self._held_in_sun(peers))
        else:
            self._doubt_s += dt_s * (unit.shaded if dipped else self._evidence(peers))
        if self._doubt_s < max(DOUBT_S, 3 * self._timing.settle_s):
            return
        if level_w < dip_w:
            self._begin(Trial.START, level_w, level_w + dip_w)
        elif dipped:  # a cloud cut its last trial short; another dip might only leave it lower
            self._begin(Trial.RETURN, level_w + dip_w, level_w + dip_w)
        else:
            self.due = True

    def _evidence(self, peers: Peers) -> float:
        """How strongly, from 0 to 1, this flat output calls for a trial."""
        unit, level_w = self.unit, self._level_w
        sample, stillness = unit.sample, unit.stillness
        still = stillness.still_s >= DOUBT_S
        alone = level_w > DARK_RATIO * peers.low * unit.ratings.power_w
        maybe_frozen = still and (stillness.unproven or alone)
        if not unit.shaded or (sample.throttled is False and self._said_free and not still):
            return WEAK * maybe_frozen
        held = abs(level_w - self._held_w) <= self._band_w
        moved = self._peers_high - self._peers_low > MOVED_SHARE
        told = sample.throttled or (sample.available_w or 0.0) > level_w + self._dip_w
        if (told and not self._cried_wolf) or (held and moved):
            return 1.0
        return WEAK * (held or moved or maybe_frozen)

    def _held_in_sun(self, peers: Peers) -> bool:
        """No trial can tell a limit of nothing from night or snow, so two witnesses must agree."""
        unit, level_w = self.unit, self._level_w
        sample, rating_w = unit.sample, unit.ratings.power_w
        most_w = peers.high * rating_w if sample.available_w is None else sample.available_w
        sunny = most_w > level_w + SUNNY_SHARE * rating_w
        held = abs(level_w - self._held_w) <= self._band_w
        if sample.throttled:
            return sunny or (held and self._said_free)
        return sunny and held and (sample.throttled is None or sample.available_w is not None)

    def begin_dip(self) -> None:
        """Ask it for a little less than it gives."""
        self._begin(Trial.DIP, self._level_w, self._level_w - self._dip_w)
        self.unit.tolerated_w = self.base_w

    def _begin(self, trial: Trial, base_w: float, asked_w: float) -> None:
        self._end_trial()
        self.trial, self.base_w, self.asked_w, self.due = trial, base_w, asked_w, False

    def _end_trial(self) -> None:
        self.trial, self._trial_s, self._doubt_s = None, 0.0, 0.0
        self.unit.tolerated_w = -inf

    def _rest(self, until_s: float) -> None:
        self._end_trial()
        self._rest_w, self._rest_until_s = self.base_w, until_s

    def _judge_dip(self, limit_w: float, cap_w: float, dt_s: float, now_s: float) -> None:
        unit, timing, dip_w = self.unit, self._timing, self._dip_w
        self._trial_s += dt_s * (limit_w < self.base_w - dip_w / 2)
        off_w = unit.power_w - limit_w
        if self._flat_s >= 3 * timing.tick_s and abs(off_w) <= dip_w / 3 and self._trial_s:
            self._dipped_w = limit_w
            self._begin(Trial.RETURN, self.base_w, self.base_w)
        elif off_w < -dip_w / 2:  # a cloud
            self._end_trial()
        elif self._trial_s < 2 * timing.settle_s:
            return
        elif self._flat_s < self._trial_s:
            self._rest(now_s + RETRY_S)
        elif unit.stillness.has_counter and unit.stillness.still_s >= DOUBT_S:
            unit.stillness.frozen = True
            self._end_trial()
        elif self.base_w + dip_w > cap_w:  # it could never show recovery by giving more
            unit.find_deaf()
            self._end_trial()
        else:
            self._pin()

    def _judge_rise(self, limit_w: float, peers: Peers, dt_s: float, now_s: float) -> None:
        unit, dip_w = self.unit, self._dip_w
        starting = self.trial is Trial.START
        from_w = self.base_w if starting else self._dipped_w
        wait_s = max(START_S if starting else RETURN_S, 3 * self._timing.settle_s)
        self._trial_s += dt_s
        if from_w == inf or unit.power_w > from_w + 2 * self._band_w:
            self._held_w, self._cried_wolf = inf, True
            self._rest(now_s + ACQUITTED_S)
        elif unit.power_w < from_w - dip_w / 2 or (starting and not self._held_in_sun(peers)):
            self._end_trial()
        elif limit_w < from_w + dip_w / 2:  # the plant's limit leaves no room for the question
            self._doubt_s = 0.0
            if self._trial_s > self._timing.settle_s:
                self._rest(now_s + RETRY_S)
        elif self._doubt_s >= wait_s:
            self._pin()
        elif self._trial_s > 2 * wait_s:
            self._rest(now_s + RETRY_S)
        else:
            self._doubt_s += dt_s

    def _pin(self) -> None:
        self._end_trial()
        self.base_w, self.asked_w = self._level_w, self._level_w + self._dip_w
        self.unit.pinned, self._absent_s, self._held_w = True, 0.0, self._level_w

    def _await_recovery(self, dt_s: float) -> None:
        """Giving more than it was asked for is no recovery: that ends as a deaf inverter."""
        unit = self.unit
        over_w, margin_w = unit.power_w - self.base_w, 2 * self._band_w
        self._absent_s = self._absent_s + dt_s if over_w < -margin_w else 0.0
        if (over_w > margin_w and not unit.straying) or self._absent_s >= FORGIVEN_S:
            unit.pinned, self._doubt_s = False, 0.0


class Watches:
    """All the plant's inverters, each the others' witness."""

    def __init__(self, inverters: Sequence[Unit], timing: Timing) -> None:
        self.surplus_w = 0.0  # what a meter shows beyond the sum of the units
        self._watches = [Watch(unit, timing) for unit in inverters]

    def update(self, caps_w: Sequence[float], now_s: float) -> dict[Unit, Watch]:
        """Weigh the newest polls. Returns the inverters that are on trial or pinned."""
        units = [watch.unit for watch in self._watches]
        rated_w = sum(unit.ratings.power_w for unit in units)
        shares = sorted(
            unit.power_w / unit.ratings.power_w
            for unit in units
            if unit.sample.running and not unit.pinned and unit.seen(now_s)
        ) or [0.0]
        count = len(shares)
        surplus_w = self.surplus_w if self.surplus_w > SURPLUS_SHARE * rated_w else 0.0
        peers = Peers(
            shares[(count - 1) // 2], sum(shares) / count, shares[3 * count // 4], surplus_w
        )
        for watch, cap_w in zip(self._watches, caps_w, strict=True):
            watch.update(peers, cap_w, now_s)
        doubted = [w for w in self._watches if w.due or w.trial or w.unit.pinned]
        busy_w = sum(w.unit.ratings.power_w for w in doubted if w.trial is Trial.DIP)
        for watch in doubted:
            rating_w = watch.unit.ratings.power_w
            if watch.due and (not busy_w or busy_w + rating_w <= ON_TRIAL_SHARE * rated_w):
                watch.begin_dip()
                busy_w += rating_w
        return {watch.unit: watch for watch in doubted if not watch.due}
