"""Which measurements can be believed: not missing, not absurd and not frozen."""

from math import remainder

from dpmc.core.events import Annunciator
from dpmc.core.nodes import METER_TITLES
from dpmc.core.signals import Measurements
from logical_nodes.conditions import PCC_METER, PV_METER, STORAGE_METER, Conditions
from logical_nodes.request import clip
from logical_nodes.units import SECONDS_PER_HOUR

ABSURD_RATINGS = 1.5  # a reading beyond this many times the equipment's rating is not real
FROZEN_S = 5.0
FROZEN_IMBALANCE_SHARE = 0.01  # of the plant's size
FROZEN_SOC_PCT = 3.0  # well above the one-point steps that the coarsest batteries report in
SOC_STEPS_PCT = (1.0, 0.5, 0.1)


class Supervision:
    """A steady reading may be true, so a meter is frozen only if the other two contradict it."""

    remembers = (
        *("_last_w", "_steady_s", "_frozen", "_unbalanced_s", "_least_loss_w", "_units_w"),
        *("_last_soc_pct", "_unseen_wh", "_soc_step_pct", "_counted_pct"),
    )

    def __init__(self, now: Conditions, alarms: Annunciator) -> None:
        plant = now.plant
        self._now = now
        self._alarms = alarms
        most_w = ABSURD_RATINGS * plant.span_w
        storage_w = ABSURD_RATINGS * max(plant.charge_w, plant.discharge_w)
        pv_w = ABSURD_RATINGS * plant.pv_w
        self._bounds_w = ((-most_w, most_w), (-0.05 * plant.span_w, pv_w), (-storage_w, storage_w))
        self._imbalance_w = FROZEN_IMBALANCE_SHARE * plant.span_w
        self._last_w: list[float | None] = [None, None, None]
        self._steady_s = [0.0, 0.0, 0.0]
        self._frozen = [False, False, False]
        self._unbalanced_s = 0.0
        self._least_loss_w = 0.0
        self._units_w = 0.0  # when the PCC meter last moved
        self._last_soc_pct: float | None = None
        self._unseen_wh = 0.0
        self._soc_step_pct = SOC_STEPS_PCT[0]  # the coarsest that all readings have fitted
        self._counted_pct: float | None = None
        self.doubtful = False  # the meters disagree, and one of them may yet prove frozen
        self.pcc_left_behind = False  # the units have moved since the PCC's meter last did

    def powers_w(self, measured: Measurements, commanded_w: float) -> list[float | None]:
        """PCC, PV and storage power, each None if it cannot be believed."""
        powers = [measured.pcc.power_w, measured.pv.power_w, measured.ess.power_w]
        for meter, power_w in enumerate(powers):
            if power_w == self._last_w[meter]:
                self._steady_s[meter] += self._now.dt_s
            else:
                self._last_w[meter], self._steady_s[meter] = power_w, 0.0
                self._frozen[meter] = False
            low_w, high_w = self._bounds_w[meter]
            if power_w is None:
                fault = "gives no fresh reading"
            elif not low_w <= power_w <= high_w:
                fault = "gives an impossible reading"
            else:
                fault = "is frozen" if self._frozen[meter] else ""
            if fault:
                powers[meter] = None
            if fault or self._alarms.faults:
                self._announce(f"MMXU{meter}", f"The {METER_TITLES[meter]} meter", fault)
        pcc_w, pv_w, ess_w = powers
        if pcc_w is not None and pv_w is not None and ess_w is not None:
            if not self._steady_s[PCC_METER]:
                self._units_w = pv_w + ess_w
            self.pcc_left_behind = abs(pv_w + ess_w - self._units_w) > self._imbalance_w / 10
            self._compare(pv_w + ess_w - pcc_w, abs(ess_w - commanded_w))
        return powers

    def _compare(self, loss_w: float, storage_error_w: float) -> None:
        moved = not all(self._steady_s)
        suspected = self._suspect(storage_error_w, 0.0) is not None
        if not suspected:
            self._least_loss_w = min(loss_w, self._now.loss_w, 0.0)
        # The loss is learnt, so a slow rise behind a frozen meter would pass for a negative one.
        expected_w = max(self._now.loss_w, self._least_loss_w)
        self.doubtful = (
            suspected
            and abs(loss_w - expected_w) > self._imbalance_w
            and (moved or self._unbalanced_s > 0)
        )
        self._unbalanced_s = self._unbalanced_s + self._now.dt_s if self.doubtful else 0.0
        if self._unbalanced_s >= FROZEN_S:
            suspect = self._suspect(storage_error_w, FROZEN_S)
            if suspect is not None:
                self._frozen[suspect] = True
                self._unbalanced_s = 0.0

    def _suspect(self, storage_error_w: float, steady_s: float) -> int | None:
        """The still meter that best explains an imbalance. Storage on its setpoint is innocent."""
        pcc_s, pv_s, storage_s = self._steady_s
        if storage_s > 0 and storage_s >= steady_s and storage_error_w > self._imbalance_w:
            return STORAGE_METER
        if pcc_s >= steady_s and pcc_s > self._unbalanced_s:
            return PCC_METER
        if pv_s >= steady_s and pv_s > self._unbalanced_s:
            return PV_METER
        return None

    def soc_pct(self, soc_pct: float | None) -> float | None:
        """The state of charge, or None if it cannot be believed."""
        now = self._now
        if soc_pct == self._last_soc_pct:
            self._unseen_wh += now.ess_w * now.dt_s / SECONDS_PER_HOUR
        else:
            self._last_soc_pct, self._unseen_wh = soc_pct, 0.0
        if soc_pct is None:
            fault = "is unknown"
        elif not 0 <= soc_pct <= 100:
            fault = "is impossible"
        elif abs(self._unseen_wh) > FROZEN_SOC_PCT / 100 * now.plant.energy_wh:
            fault = "is frozen"
        else:
            fault = ""
        if fault or self._alarms.faults:
            self._announce("DSTO1", "The state of charge", fault)
        if fault or soc_pct is None:
            self._counted_pct = None
            return None
        return self._between_steps_pct(soc_pct) if self._soc_step_pct else soc_pct

    def _between_steps_pct(self, read_pct: float) -> float:
        """Count the energy between the steps of a coarse reading, and stay within half a step."""
        now, counted_pct = self._now, self._counted_pct
        steps = (s for s in SOC_STEPS_PCT if s <= self._soc_step_pct)
        self._soc_step_pct = step = next(
            (s for s in steps if abs(remainder(read_pct, s)) < 1e-4), 0
        )
        if counted_pct is not None:
            per_pct_wh = abs(now.plant.delivered_wh(1 if now.ess_w > 0 else -1))
            counted_pct -= now.ess_w * now.dt_s / SECONDS_PER_HOUR / per_pct_wh
            read_pct = clip(counted_pct, max(read_pct - step / 2, 0), min(read_pct + step / 2, 100))
        self._counted_pct = read_pct
        return read_pct

    def _announce(self, node: str, subject: str, fault: str) -> None:
        text = fault and f"{subject} {fault}"
        self._alarms.show_fault(f"measurement:{node}", node, text, self._now.utc_s)
