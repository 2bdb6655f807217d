"""What our own vars show at the PCC: how weak the grid is, and whether the meter is reversed."""

from dpmc.core.tuning import Tuning
from logical_nodes.conditions import PCC_METER, Conditions
from logical_nodes.request import clip

WEAKEST_RATIO = 1.5  # no inverter that follows the grid runs on a weaker one
# Shares are of the var rating.
TELLING_SHARE = 0.005  # a step in one tick that shows above a meter's noise
TESTING_SHARE = 0.05  # a move of the units that the PCC must share
MOST_REACTANCE = 0.25  # per unit of the export limit, between the units and the PCC


class VarMeter:
    """Call `update` in each tick that a reactive function runs."""

    remembers = ("_last",)

    def __init__(self, now: Conditions, tuning: Tuning) -> None:
        self._now = now
        self._delay_s = tuning.delay_s
        self._learns = tuning.short_circuit_ratio is None
        self._pct_per_var = 100 / now.plant.export_limit_w  # at a short-circuit ratio of 1
        if tuning.short_circuit_ratio:
            self._told_pct_per_var = self._pct_per_var / tuning.short_circuit_ratio
        self._last: tuple[float, float, float] | None = None
        self._agreed: tuple[float, float, float] | None = None
        self._opposed_s = 0.0

    @property
    def reversed(self) -> bool:
        """The PCC's vars have gone the other way from the units' for too long to be late."""
        return self._opposed_s >= 2 * self._delay_s

    def forget(self) -> None:
        """Drop what was read before a pause."""
        self._last, self._agreed, self._opposed_s = None, None, 0.0

    def update(self, units_var: float) -> None:
        """A reversed meter's vars are withdrawn, so that nothing is regulated by them."""
        grid = self._now.grid
        if grid.pcc_var is not None:
            self._check_sign(grid.pcc_var, units_var)
        if self.reversed:
            grid.pcc_var = None
        if not self._learns:
            grid.pct_per_var = self._told_pct_per_var
        elif grid.pcc_var is not None and (pct := grid.voltage_pct[PCC_METER]) is not None:
            self._learn(grid.pcc_var, pct)

    def _check_sign(self, pcc_var: float, units_var: float) -> None:
        now, plant = self._now, self._now.plant
        taken_var = MOST_REACTANCE * now.pcc_w**2 / plant.export_limit_w
        self._agreed = self._agreed or (pcc_var, units_var, taken_var)
        pcc_was, units_was, taken_was = self._agreed
        moved_var = units_var - units_was
        if abs(moved_var) > TESTING_SHARE * plant.reactive_var + 2 * abs(taken_var - taken_was):
            shared = (pcc_var - pcc_was) / moved_var
            if shared > 0.5:
                self._agreed, self._opposed_s = None, 0.0
            elif shared < -0.5:
                self._opposed_s += now.dt_s
                return
        if not self.reversed:
            self._opposed_s = 0.0

    def _learn(self, pcc_var: float, pct: float) -> None:
        """One meter gives voltage and vars together, so their steps compare whatever its delay."""
        now, grid, last = self._now, self._now.grid, self._last
        self._last = pcc_var, pct, now.pcc_w
        if last is None:
            return
        step_var = pcc_var - last[0]
        if abs(step_var) > max(TELLING_SHARE * now.plant.reactive_var, abs(now.pcc_w - last[2])):
            seen = clip((pct - last[1]) / step_var, 0.0, self._pct_per_var / WEAKEST_RATIO)
            grid.pct_per_var += (seen - grid.pct_per_var) / 2
