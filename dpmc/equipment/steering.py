"""Turns the plant's setpoints into a command for each unit. No I/O and no clock."""

from collections.abc import Sequence
from math import ceil, copysign, inf, sqrt
from typing import TYPE_CHECKING

from dpmc.core.signals import Setpoints
from dpmc.equipment.driver import Command
from dpmc.equipment.logbook import Logbook
from dpmc.equipment.sharing import fill, in_steps, share_above_floors
from dpmc.equipment.stuck import StuckDetectors
from dpmc.equipment.unit import OBEDIENCE_SHARE, SHADE_SHARE, Timing, Unit
from logical_nodes.request import clip
from logical_nodes.units import SECONDS_PER_HOUR

if TYPE_CHECKING:
    from dpmc.site.model import Site

HEADROOM_SHARE = 2 * SHADE_SHARE  # above a shaded inverter's output, to see the sun come back
TRIAL_SHARE = 3 * OBEDIENCE_SHARE


class Steering:
    """If we die, commands lapse in an order that keeps the export limit: discharging stops, then
    PV goes to its fallback, and only then charging stops."""

    def __init__(self, site: "Site", units: Sequence[Unit], logbook: Logbook) -> None:
        self.inverters = [unit for unit in units if unit.device.role == "inverter"]
        self.batteries = [unit for unit in units if unit.battery]
        self.withheld = False  # some limits wait to rise until others are known to have fallen
        self.limit_w = inf
        self.pressed: frozenset[Unit] = frozenset()  # the inverters that their share holds back
        self._plant = site.nameplate
        self._timing = Timing.of(site)
        self._fallback_w = self._plant.export_limit_w * site.equipment.fallback_pct / 100
        self._pv_timeout_s = ceil(1.5 * self._timing.reversion_s)
        self._rising: dict[Unit, Command] = {}
        self.detectors = StuckDetectors(site, self.inverters, logbook)

    def steer(self, setpoints: Setpoints, unseen_ess_w: float, now_s: float) -> None:
        """Set what each unit is wanted to do."""
        run = setpoints.energize and setpoints.connect
        self._steer_storage(setpoints, run, unseen_ess_w, now_s)
        self._steer_pv(setpoints, run, now_s)

    def _steer_pv(self, setpoints: Setpoints, run: bool, now_s: float) -> None:
        units = self.inverters
        total_w = max(0.0, setpoints.pv_limit_w) if run else 0.0
        rated_w = sum(unit.ratings.power_w for unit in units) or 1.0
        doubted = self.detectors.open
        if total_w > self.limit_w + OBEDIENCE_SHARE * rated_w:  # a release waits for no trial
            for watch in doubted.values():
                watch.end_dip()
        self.limit_w = total_w
        safe_share = min(1.0, self._fallback_w / rated_w)
        terms = {unit: self._terms(unit, safe_share) for unit in units}
        limits_w: dict[Unit, float] = {}
        live = []
        for unit in units:
            if unit.shares(now_s):
                live.append(unit)
            else:
                fair_w = self.limit_w * unit.ratings.power_w / rated_w
                if unit.deaf:  # a limit that it already meets could never show that it hears again
                    fair_w = clip(unit.stuck_w - TRIAL_SHARE * unit.ratings.power_w, 0.0, fair_w)
                limits_w[unit] = min(fair_w, self._most_w(unit, now_s), terms[unit][0])
                total_w -= self.reserve_w(unit, now_s)
        self._wait_for_room(limits_w, live, total_w, now_s)
        caps_w = [terms[unit][0] for unit in live]
        tried_w = {unit: watch.need_w for unit, watch in doubted.items() if watch.trial}
        needs_w = [
            min(cap_w, tried_w[unit] if unit in tried_w else _need_w(unit))
            for unit, cap_w in zip(live, caps_w, strict=True)
        ]
        steps_w = [unit.ratings.step_w for unit in live]
        shares_w = share_above_floors(total_w, caps_w, needs_w, [u.least_w for u in live])
        shares_w = in_steps(shares_w, steps_w, caps_w)
        limits_w.update(zip(live, shares_w, strict=True))
        self.pressed = frozenset(
            unit
            for unit in live
            if not (unit.shaded or unit in tried_w)
            and limits_w[unit] + unit.ratings.step_w < terms[unit][0]
        )
        for unit, watch in doubted.items():
            limits_w[unit] = watch.limit_w(limits_w[unit])
        vars_ = _share_var(setpoints.pv_var if run else None, units, now_s)
        self._rising.clear()
        for unit in units:
            _, fallback_w, timeout_s = terms[unit]
            if not run and not unit.device.own_timeout_s:
                fallback_w, timeout_s = 0.0, 0
            limit_w, var, isolate = (
                _awake_w(unit, limits_w[unit]),
                vars_[unit],
                not setpoints.connect,
            )
            command = Command(limit_w, fallback_w, timeout_s, var, self._pv_timeout_s, run, isolate)
            if not unit.in_service:
                unit.wanted = None
            elif unit.steered(now_s) and command.power_w > unit.bounds_w(now_s)[1]:
                self._rising[unit] = command
            else:
                unit.wanted = command
        self.raise_limits(now_s)
        # Last, so that the controller hears of the room that a verdict takes before it is taken.
        self.detectors.update(now_s, setpoints.ramp_w_s)

    def _wait_for_room(
        self, limits_w: dict[Unit, float], live: list[Unit], total_w: float, now_s: float
    ) -> None:
        """Room that is newly kept for an inverter is not its to use until the others have left."""
        waiting = [unit for unit in limits_w if unit.stuck or unit.frozen_detector.frozen]
        if waiting and sum(unit.bounds_w(now_s)[1] for unit in live) > max(total_w, 0.0) + 1:
            for unit in waiting:
                if unit.acked is not None:
                    limits_w[unit] = min(limits_w[unit], unit.acked.power_w)

    def raise_limits(self, now_s: float) -> None:
        """Raise limits only into room that is certain, so that at no moment do the limits in
        force add up to more than the total. Call it again while some are `withheld`."""
        if not self._rising:
            self.withheld = False
            return
        held_w = {unit: self.reserve_w(unit, now_s) for unit in self.inverters}
        room_w = self.limit_w - sum(held_w.values())
        rises_w = [max(0.0, c.power_w - held_w[unit]) for unit, c in self._rising.items()]
        self.withheld = sum(rises_w) > max(room_w, 0.0) + 1e-9 * self._plant.pv_w
        given_w = fill(room_w, rises_w, rises_w)
        for (unit, command), rise_w in zip(self._rising.items(), given_w, strict=True):
            limit_w = _awake_w(unit, min(command.power_w, held_w[unit] + rise_w))
            unit.wanted = command._replace(power_w=limit_w) if self.withheld else command

    def reserve_w(self, unit: Unit, now_s: float) -> float:
        """The room to keep for an inverter. One that we cannot steer needs none at night."""
        return 0.0 if unit.night and not unit.shares(now_s) else self._most_w(unit, now_s)

    def _most_w(self, unit: Unit, now_s: float) -> float:
        """The most that an inverter may give whatever we do next."""
        if unit.deaf or unit.stuck or not unit.ratings.commandable:
            return unit.ratings.power_w
        seen_w = unit.power_w if unit.straying else 0.0
        return max(unit.bounds_w(now_s)[1], seen_w, unit.tolerated_w)

    def _terms(self, unit: Unit, safe_share: float) -> tuple[float, float, int]:
        """An inverter's highest limit, its fallback and its timeout."""
        ratings, device = unit.ratings, unit.device
        safe_w = safe_share * ratings.power_w
        own_w = device.own_fallback_pct / 100 * ratings.power_w
        unit.warning = "" if ratings.commandable else "has no power limit that can be set"
        if ratings.sets_fallback:
            return ratings.power_w, safe_w, self._pv_timeout_s
        if own_w <= safe_w * (1 + 1e-9) and (ratings.has_timer or device.own_timeout_s):
            return ratings.power_w, own_w, self._pv_timeout_s
        if device.own_timeout_s:
            unit.warning = "reverts to more than its share of the export limit"
            return ratings.power_w, own_w, 0
        # It would revert to too much, so it is to hold its last limit, which must then be safe.
        return safe_w, safe_w, 0

    def capability_w(self, unit: Unit, now_s: float) -> tuple[float, float]:
        """The charge and discharge that a battery can be given now."""
        if not unit.steered(now_s):
            return 0.0, 0.0
        sample, ratings = unit.sample, unit.ratings
        # Each stops at the edge of the window by itself, however far it is from the others.
        per_wh = SECONDS_PER_HOUR / self._timing.settle_s
        room_wh, stored_wh = self._window_wh(unit)
        charge_w = inf if sample.charge_max_w is None else sample.charge_max_w
        discharge_w = inf if sample.discharge_max_w is None else sample.discharge_max_w
        return (
            min(ratings.charge_w, charge_w, room_wh * per_wh),
            min(ratings.power_w, discharge_w, stored_wh * per_wh),
        )

    def trial_w(self, unit: Unit, now_s: float) -> tuple[float, float]:
        """The little charge and discharge that a deaf battery is given, to see it recover."""
        tried = unit.deaf and unit.seen(now_s) and not unit.in_other_hands
        trial_w = TRIAL_SHARE * unit.ratings.power_w if tried else 0.0
        room_wh, stored_wh = self._window_wh(unit) if trial_w else (0.0, 0.0)
        return trial_w * bool(room_wh), trial_w * bool(stored_wh)

    def _window_wh(self, unit: Unit) -> tuple[float, float]:
        soc_pct, per_pct_wh = unit.sample.soc_pct, unit.ratings.energy_wh / 100
        if soc_pct is None or not unit.sample.running:
            return 0.0, 0.0
        return (
            max(0.0, self._plant.soc_max_pct - soc_pct) * per_pct_wh,
            max(0.0, soc_pct - self._plant.soc_min_pct) * per_pct_wh,
        )

    def unsteered_w(self, unseen_ess_w: float, now_s: float) -> float:
        """What the batteries that we cannot steer must be taken to give."""
        fixed_w, unseen_w, reserved_w = 0.0, unseen_ess_w, -inf
        for unit in self.batteries:
            if not unit.seen(now_s):
                # A discharge counts in full until it has surely lapsed, whatever the meters say.
                if unit.acked is not None and (most_w := unit.bounds_w(now_s)[1]) > 0:
                    reserved_w = max(reserved_w, 0.0) + most_w
            elif not unit.steered(now_s):
                fixed_w += unit.power_w
        return fixed_w + max(unseen_w, reserved_w)

    def _steer_storage(
        self, setpoints: Setpoints, run: bool, unseen_ess_w: float, now_s: float
    ) -> None:
        """By energy left in the window, so that all reach its edge together."""
        units, reversion_s = self.batteries, self._timing.reversion_s
        asked_w = setpoints.ess_w if run else 0.0
        total_w = asked_w - self.unsteered_w(unseen_ess_w, now_s) if run else 0.0
        side, sign = (1, 1.0) if total_w > 0 else (0, -1.0)
        shares_w = fill(
            abs(total_w),
            [self._window_wh(unit)[side] for unit in units],
            [self.capability_w(unit, now_s)[side] for unit in units],
        )
        vars_ = _share_var(setpoints.ess_var if run else None, units, now_s)
        rated_w = sum(unit.ratings.power_w for unit in units)
        for unit, share_w in zip(units, shares_w, strict=True):
            ratings, power_w = unit.ratings, float(round(sign * share_w))
            if unit.in_other_hands:
                power_w = 0.0
            elif unit.deaf:
                charge_w, discharge_w = self.trial_w(unit, now_s)
                power_w = clip(asked_w * ratings.power_w / rated_w, -charge_w, discharge_w)
            elif not unit.steered(now_s) and unit.seen(now_s):
                # One lost reply is no reason for a step: the others count on it staying put.
                power_w = unit.presumed_w(now_s) if run else 0.0
            timeout_s = 2 * reversion_s if power_w < 0 else reversion_s
            if not power_w and unit.acked is not None:
                timeout_s = unit.acked.timeout_s  # at rest either will do, so spare it a write
            var, isolate = vars_[unit], not setpoints.connect
            command = Command(power_w, 0.0, timeout_s, var, reversion_s, run, isolate)
            # Out of service, one with no timeout is rested first, or it would run until empty.
            unit.wanted = command if unit.in_service or unit.holds_power else None
            if not ratings.commandable:
                unit.warning = "has no power setpoint that can be set"
            elif not (ratings.has_timer or unit.device.own_timeout_s):
                unit.warning = "has no reversion timeout, so it would outlast the controller"
            else:
                unit.warning = ""


def _awake_w(unit: Unit, limit_w: float) -> float:
    """A limit that would send an inverter to standby gives nothing, so it is asked for nothing."""
    return limit_w if limit_w >= unit.least_w * (1 - 1e-9) else 0.0


def _need_w(unit: Unit) -> float:
    """The limit that an inverter can make use of."""
    headroom_w = HEADROOM_SHARE * unit.ratings.power_w + unit.ratings.step_w
    if (available_w := unit.sample.available_w) is not None:
        return max(available_w, unit.power_w, 0.0) + headroom_w
    return max(unit.power_w, 0.0) + headroom_w if unit.shaded else inf


def _share_var(
    total_var: float | None, units: list[Unit], now_s: float
) -> dict[Unit, float | None]:
    """By reactive rating, within what active power leaves of each apparent rating."""
    if total_var is None:
        return dict.fromkeys(units)
    able = [unit for unit in units if unit.steered(now_s) and unit.sample.running]
    live = [unit for unit in able if not unit.var_refusal]
    # One that refuses is asked for its share, which nobody counts on, to see it recover.
    asked = clip(total_var / (sum(unit.ratings.inject_var for unit in able) or inf), -1.0, 1.0)
    vars_ = {unit: asked * unit.ratings.inject_var for unit in able if unit.var_refusal}
    for unit in set(units).difference(live):
        total_var -= (unit.seen(now_s) and unit.sample.reading.reactive_var) or 0.0
    rated = [u.ratings.inject_var if total_var > 0 else u.ratings.absorb_var for u in live]
    caps = [
        min(var, sqrt(max(0.0, unit.ratings.apparent_va**2 - unit.power_w**2)))
        for unit, var in zip(live, rated, strict=True)
    ]
    shares = zip(live, fill(abs(total_var), rated, caps), strict=True)
    vars_ |= {unit: copysign(var, total_var) for unit, var in shares}
    return {unit: float(round(vars_.get(unit, 0.0))) for unit in units}
