"""What is known of one device: what it last said, what it may still be doing, and if it obeys."""

from dataclasses import dataclass
from math import ceil, exp, inf
from typing import TYPE_CHECKING

from dpmc.core.control.supervision import ABSURD_RATINGS
from dpmc.core.inverter_settings import Feature, FrequencyWatt
from dpmc.core.signals import DeviceState, DeviceStatus, Reading
from dpmc.equipment.counters import EnergyTotals, Heartbeat
from dpmc.equipment.driver import Command, Ratings, Sample
from dpmc.equipment.frozen import FrozenDetector
from dpmc.equipment.scaling import to_primary
from dpmc.site.devices import Device
from logical_nodes.units import W_PER_MW

if TYPE_CHECKING:
    from dpmc.site.model import Site

# Shares are of the unit's rating.
SHADE_SHARE = 0.005  # this far below its limit, an inverter is short of sun
OBEDIENCE_SHARE = 0.03
DARK_SHARE = 0.01  # less is dusk or dawn, and hardly any cloud
NIGHT_SHARE = 0.1  # well above what an inverter draws in the dark
FORGIVEN_S = 900.0
DEAF = "accepts commands but does not follow them"
STUCK = "is stuck below its limit: it accepts commands but its output does not follow"
FROZEN = "gives frozen readings"
LOCAL = "is under local control"
NO_LIMITS = "gives 0 as both its charge and its discharge limit, so it cannot be used"
OTHER_WRITER = "has its setpoint overwritten by another writer, such as a second controller"
STOPPED = "is stopped, but not by dpmc, which will not start it unasked"


@dataclass(frozen=True, slots=True)
class Timing:
    """The site's times that bear on a device."""

    tick_s: float
    response_s: float
    stale_s: float
    reversion_s: int

    @classmethod
    def of(cls, site: "Site") -> "Timing":
        tick_s, equipment = site.control.tick_s, site.equipment
        stale_s = equipment.stale_after_s(tick_s)
        return cls(tick_s, site.control.response_s, stale_s, equipment.reversion_s)

    @property
    def settle_s(self) -> float:
        """By now the slowest unit has followed a command, and we have seen it."""
        return 3 * self.response_s + 2 * self.tick_s


def assumed_ratings(site: "Site") -> list[Ratings]:
    """For each device its figures in the site file, or an equal share of what the others leave."""

    def shares(role: str, key: str, total: float) -> list[float]:
        given = [getattr(device, key) for device in site.devices if device.role == role]
        left, open_count = total - sum(filter(None, given)), max(1, given.count(None))
        share = left / open_count if left > 0 else total / max(1, len(given))
        return [(getattr(device, key) or share) * W_PER_MW for device in site.devices]

    storage = site.storage
    pv_w = shares("inverter", "rating_mw", site.pv.power_mw)
    discharge_w = shares("battery", "rating_mw", storage.discharge_mw)
    energy_wh = shares("battery", "energy_mwh", storage.energy_mwh)
    pv_mva, pv_mvar = site.pv.ratings(site.pv.power_mw)
    ess_mva, ess_mvar = storage.ratings(max(storage.discharge_mw, storage.charge_mw))
    ratings = []
    for i, device in enumerate(site.devices):
        if device.role == "battery":
            per_mw = discharge_w[i] / storage.discharge_mw
            charge_w, var, va = (per_mw * x for x in (storage.charge_mw, ess_mvar, ess_mva))
            ratings.append(Ratings(discharge_w[i], charge_w, energy_wh[i], var, var, va))
        elif device.role == "inverter":
            var, va = (pv_w[i] / site.pv.power_mw * x for x in (pv_mvar, pv_mva))
            ratings.append(Ratings(pv_w[i], 0.0, 0.0, var, var, va))
        else:
            ratings.append(Ratings())
    return ratings


class Unit:
    """Does no I/O and reads no clock. The fleet's thread changes it; the tick only looks."""

    def __init__(self, device: Device, ratings: Ratings, timing: Timing, now_s: float) -> None:
        self.device = device
        self.ratings = ratings
        self.sample = Sample()
        self.read_s = -inf
        self.trouble = "has not answered yet"  # why the last poll failed
        self.refusal = ""  # why the last command failed
        self.var_refusal = self.heartbeat_fault = ""
        self.switch_fault = ""  # why it did not stop or start
        self.in_service = True
        self.opened: frozenset[str] = frozenset()  # the switches that we opened, and so may close
        self.resetting = False  # a pulse of our reset may be held on
        self.switched_off = self.stopped_by_other = False
        self.contested = False  # somebody else writes to it
        self.night = False  # an inverter has no sun, whatever it is told
        self.warning = ""  # a lasting flaw in how it is set up
        self.refused: dict[Feature, str] = {}  # the settings that it would not take, and why
        self.droop: FrequencyWatt | None = None  # if it runs that function itself
        self.wanted: Command | None = None
        self.acked: Command | None = None
        self.shaded = False
        self.straying = False  # outside all that a slow but obedient unit could be doing
        self.deaf = False
        self.stuck_w = 0.0  # what it gave when it was found deaf
        self.stuck = False  # held below its limit
        self.tolerated_w = -inf  # output that a trial's lower limit does not make straying
        self.frozen_detector = FrozenDetector()
        self.battery = device.role == "battery"
        self._timing = timing
        # The commands that it may be holding. At first, any: we may not be its first master.
        self._low_w, self._high_w = -inf, inf
        self._armed_s = self._tried_s = now_s
        self._floor_w, self._ceiling_w = -inf, inf
        self._seen_w = (-inf, inf)
        self._strayed_s = self._obeyed_s = self._calm_s = 0.0
        self._energy = EnergyTotals()
        self._heartbeat = Heartbeat()

    @property
    def power_w(self) -> float:
        """As last measured."""
        return self.sample.reading.power_w or 0.0

    @property
    def loaded(self) -> bool:
        """It gives or takes enough power to be running beyond doubt."""
        return abs(self.power_w) > OBEDIENCE_SHARE * self.ratings.power_w

    @property
    def least_w(self) -> float:
        """The least limit under which an inverter stays awake, as its register can hold it."""
        least_w, step_w = (
            self.device.least_limit_pct / 100 * self.ratings.power_w,
            self.ratings.step_w,
        )
        return ceil(least_w / step_w - 1e-7) * step_w if least_w and step_w else least_w

    def online(self, now_s: float) -> bool:
        """It has answered lately."""
        return now_s - self.read_s <= self._timing.stale_s

    def seen(self, now_s: float) -> bool:
        """Its power is known. A meter that is out of service may be showing a test."""
        believed = self.in_service or self.device.role != "meter"
        return believed and self.online(now_s) and self.sample.reading.power_w is not None

    @property
    def in_other_hands(self) -> bool:
        """A person may have it do anything."""
        return self.sample.local or not self.in_service

    def steered(self, now_s: float) -> bool:
        """It can be counted on to follow a new command."""
        failing = self.trouble or self.refusal or self.deaf or self.in_other_hands
        return self.ratings.commandable and not failing and self.seen(now_s)

    def shares(self, now_s: float) -> bool:
        """An inverter takes part in the sharing. For any other, room is kept."""
        return not (self.straying or self.stuck or self.contested) and self.steered(now_s)

    @property
    def excused(self) -> bool:
        """Something other than its limit and the sun rightly sets an inverter's output."""
        return not self.sample.running or self._supporting_grid(self.sample)

    def find_deaf(self) -> None:
        """It has ignored a command."""
        self.deaf, self.stuck_w = True, self.power_w
        self._obeyed_s = self._calm_s = 0.0

    def forget(self, now_s: float) -> None:
        """It is back after an absence, in which it may have restarted with no command at all."""
        self.acked, self.refusal = None, ""
        self._low_w, self._high_w = self._seen_w = -inf, inf
        self._floor_w, self._ceiling_w = -inf, inf
        self._tried_s = now_s

    def sending(self, command: Command, now_s: float) -> None:
        """From now on it may be holding the old command or this one."""
        self._low_w = min(self._low_w, command.power_w)
        self._high_w = max(self._high_w, command.power_w)
        self._tried_s = now_s

    def confirmed(self, command: Command, timer_restarted: bool) -> None:
        """It has acknowledged the command last sent."""
        self.acked, self.refusal = command, ""
        self._low_w = self._high_w = command.power_w
        if timer_restarted:
            self._armed_s = self._tried_s

    def renewed(self, now_s: float) -> None:
        """It has had a heartbeat, which may keep its command in force."""
        self._tried_s = now_s

    def lapsed(self, now_s: float) -> bool:
        """Its timeout may have run out since its last command."""
        return now_s > self._armed_s + self._lapse_s()

    @property
    def holds_power(self) -> bool:
        """A battery has a command that would go on for good."""
        return self.battery and bool(self.acked and self.acked.power_w) and self._lapse_s() == inf

    def _lapse_s(self) -> float:
        """How long its command lasts."""
        if self.device.own_timeout_s:
            return self.device.own_timeout_s
        if self.acked is None:
            return 2 * self._timing.reversion_s if self.battery else inf
        return (self.ratings.has_timer and self.acked.timeout_s) or inf

    def bounds_w(self, now_s: float) -> tuple[float, float]:
        """The least and the most that it may be giving, now or before we could react."""
        ratings, lapse_s = self.ratings, self._lapse_s()
        low_w, high_w = max(self._low_w, -ratings.charge_w), min(self._high_w, ratings.power_w)
        unbound = self.acked is None or self.in_other_hands or self.contested
        if (unbound and not self.battery) or self.frozen_detector.frozen:
            return 0.0, ratings.power_w
        fallback_w = self.acked.fallback_w if self.acked else 0.0
        if now_s > self._tried_s + lapse_s + self._timing.settle_s:
            low_w = high_w = fallback_w
        elif now_s > self._armed_s + max(lapse_s - self._timing.settle_s, lapse_s / 2):
            high_w = max(high_w, fallback_w)
        return min(low_w, 0.0), max(high_w, 0.0)

    def presumed_w(self, now_s: float) -> float:
        """What a battery that we cannot see is most likely giving."""
        return 0.0 if self.lapsed(now_s) or self.acked is None else self.acked.power_w

    def take(self, sample: Sample, now_s: float) -> None:
        """A new poll."""
        to_primary(sample, self.device)
        if self._heartbeat.stopped(sample.heartbeat, now_s):
            sample.soc_pct, sample.fault = None, sample.fault or "has stopped its heartbeat"
        if self.device.role != "meter":
            self._check_unit(sample, now_s)
        if sample.reading.power_w is None:
            sample.fault = sample.fault or "gives no power reading"
        elif self.device.role != "meter":
            self._judge(sample.reading.power_w, sample, now_s)
        self._energy.keep_rising(sample.details)
        self.sample, self.read_s, self.trouble = sample, now_s, ""

    def _check_unit(self, sample: Sample, now_s: float) -> None:
        """Drop what cannot be true of an inverter or a battery."""
        reading, ratings = sample.reading, self.ratings
        if sample.local:
            sample.running, sample.fault = False, sample.fault or LOCAL
        if abs(reading.power_w or 0) > ABSURD_RATINGS * max(ratings.power_w, ratings.charge_w):
            sample.details["rejected_power_w"] = reading.power_w or 0.0
            reading.power_w, sample.fault = None, "gives an impossible power"
        elif not self.battery and (reading.power_w or 0) < -NIGHT_SHARE * ratings.power_w:
            sample.details["rejected_power_w"] = reading.power_w or 0.0
            reading.power_w, sample.fault = None, "reads backwards: PV cannot draw that much"
        if self.device.role == "inverter":
            self.frozen_detector.take(
                sample, ratings.power_w, min(now_s - self.read_s, self._timing.stale_s)
            )
            if self.frozen_detector.frozen:
                sample.reading = Reading()
                sample.available_w, sample.details = None, {}
                self.straying = self.stuck = False
                sample.fault = sample.fault or FROZEN
        if self.battery and not (sample.soc_pct is not None and 0 <= sample.soc_pct <= 100):
            sample.soc_pct = None
            sample.fault = sample.fault or "gives no usable state of charge"
        if sample.running and sample.charge_max_w == sample.discharge_max_w == 0:
            sample.fault = sample.fault or NO_LIMITS

    def _judge(self, power_w: float, sample: Sample, now_s: float) -> None:
        """Compare it with the slowest unit that obeys: one poll's delay, then a lag."""
        timing, rating_w = self._timing, self.ratings.power_w
        dt_s = min(now_s - self.read_s, timing.stale_s)
        bound = self.ratings.commandable and self.in_service and not sample.local
        if self.acked is None or self.lapsed(now_s) or not bound:
            self._floor_w = power_w if sample.limit_w is None else sample.limit_w
            self._ceiling_w = power_w if self.battery else rating_w
            self._seen_w = self._floor_w, self._ceiling_w
            self.shaded = power_w < self._floor_w - SHADE_SHARE * rating_w
            self.straying = False
            return
        low_w, high_w = min(self._low_w, self._seen_w[0]), max(self._high_w, self._seen_w[1])
        self._seen_w = self._low_w, self._high_w
        left = exp(-dt_s / timing.response_s)
        self._floor_w = low_w + min(0.0, self._floor_w - low_w) * left
        self._ceiling_w = high_w + max(0.0, self._ceiling_w - high_w) * left
        near_w = SHADE_SHARE * rating_w
        self.shaded = power_w < self._floor_w - near_w and power_w < self.power_w + 2 * near_w
        slack_w = OBEDIENCE_SHARE * rating_w
        most_w = max(self._ceiling_w, self.tolerated_w, -inf if sample.running else 0.0)
        self.straying = power_w > most_w + slack_w
        if self.battery:
            self.straying |= sample.running and power_w < self._floor_w - slack_w
            self.straying &= not self._supporting_grid(sample)
        self._strayed_s = self._strayed_s + dt_s if self.straying else 0.0
        self._calm_s = 0.0 if self.straying else self._calm_s + dt_s
        if not self.deaf:
            self.deaf, self.stuck_w = self._strayed_s >= timing.settle_s, power_w
            self._obeyed_s = 0.0
            return
        # Sitting where it was stuck proves nothing, even if that is now what we ask.
        command_w = self.acked.power_w
        proof = abs(power_w - command_w) <= slack_w < abs(power_w - self.stuck_w)
        self._obeyed_s = self._obeyed_s + dt_s if proof else 0.0
        self.deaf = self._obeyed_s < timing.settle_s and self._calm_s < FORGIVEN_S

    def _supporting_grid(self, sample: Sample) -> bool:
        """Then it rightly leaves its setpoint, and the other batteries must not undo that."""
        droop, hertz = self.droop, sample.reading.frequency_hz
        if (
            droop
            and hertz
            and not -droop.under_band_hz <= hertz - droop.nominal_hz <= droop.over_band_hz
        ):
            return True
        return sample.autonomous or bool(sample.riding)

    def _state(self, now_s: float) -> DeviceState:
        sample, online = self.sample, self.online(now_s)
        if not self.in_service:
            return "out of service"
        # One that was lost in sunshine did not go to sleep, and its alarm must stand.
        dark = self.power_w <= DARK_SHARE * self.ratings.power_w
        blank = sample.sleeping and sample.reading.power_w is None
        if self.night and dark and (blank or not online):
            return "asleep"
        if not online:
            return "lost"
        if sample.local:
            return "local"
        return "running" if sample.running and not self.switched_off else "stopped"

    def status(self, now_s: float) -> DeviceStatus:
        """The fault's text holds no changing figure, since each new text is a new alarm."""
        device, sample, wanted = self.device, self.sample, self.wanted
        rating_w = None if device.role == "meter" else self.ratings.power_w
        setpoint_w = None if wanted is None else wanted.power_w
        state = self._state(now_s)
        if not self.online(now_s):
            fault = self.trouble or "does not answer"
            return DeviceStatus(
                device.name, device.role, False, fault, rating_w, Reading(), setpoint_w, state=state
            )
        return DeviceStatus(
            device.name,
            device.role,
            True,
            self._fault(),
            rating_w,
            sample.reading,
            setpoint_w,
            sample.soc_pct,
            sample.details,
            state,
            None if wanted is None else wanted.var,
        )

    def _fault(self) -> str:
        """A cause goes before its effects."""
        return (
            self.sample.fault
            or self.refusal
            or self.switch_fault
            or self.heartbeat_fault
            or (STOPPED if self.stopped_by_other and not (self.night or self.loaded) else "")
            or (OTHER_WRITER if self.contested else "")
            or (DEAF if self.deaf else STUCK if self.stuck else "")
            or self.var_refusal
            or self.warning
            or "; ".join(f"did not take its {f} settings: {why}" for f, why in self.refused.items())
        )
