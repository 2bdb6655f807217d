"""DWFL, generation following: the storage makes up the difference between PV and a target."""

from dataclasses import dataclass, field
from math import inf

from logical_nodes.conditions import PCC_METER, PV_METER, Conditions
from logical_nodes.declare import output, setting
from logical_nodes.mode import PERCENT, RAMP_RATE, ActivePowerMode
from logical_nodes.request import Request, clip

TRIM_TIME_S = 30.0
TRIM_LIMIT_SHARE = 0.04  # of the plant's size


def _target(name: str, doc: str, extension: bool = True) -> float | None:
    target_w: float | None = setting(
        name, "ASG", None, doc, unit="W", command=True, extension=extension
    )
    return target_w


@dataclass(slots=True, kw_only=True)
class DWFL(ActivePowerMode):
    """Asks for FolWPct/100 x (FolWTgt - PV) once PV passes FolWThr, or always if that is 0."""

    meter_id: int = setting(
        "InEcpRef",
        "ORG",
        PV_METER,
        "Meter followed: 1 is PV, 0 the PCC less the storage",
        within=(PCC_METER, PV_METER),
    )
    threshold_w: float = setting(
        "FolWThr", "ASG", 0.0, "Following starts above this power; 0 is always", unit="W"
    )
    ratio_pct: float = setting(
        "FolWPct", "ASG", 100.0, "Share of the difference made up", unit="%", within=PERCENT
    )
    target_w: float | None = _target("FolWTgt", "Target at the PCC; the threshold if unset", False)
    max_target_w: float | None = _target("FolWTgtMax", "Most at the PCC; PV is curtailed for it")
    min_target_w: float | None = _target("FolWTgtMin", "Least at the PCC")
    storage_min_w: float | None = _target(
        "FolStoWMin", "Least storage power asked for, to keep room for a better price"
    )
    storage_max_w: float | None = _target(
        "FolStoWMax", "Most storage power asked for, to keep within a day's cycles"
    )
    up_pct_s: float = setting(
        "RpuMax", "ASG", 0.0, "Fastest rise; 0 is no limit", unit="%/s", within=RAMP_RATE
    )
    down_pct_s: float = setting(
        "RpdMax", "ASG", 0.0, "Fastest fall; 0 is no limit", unit="%/s", within=RAMP_RATE
    )
    reference_w: float | None = output("FolWRef", "MV", "Measured power followed", unit="W")

    _shortfall_w: float = field(default=0.0, init=False)
    _obeyed_w: float | None = field(default=None, init=False)
    remembers = ("_shortfall_w", "_obeyed_w")

    def request(self, now: Conditions) -> Request | None:
        # Available power, not output: following curtailed PV would latch it low.
        followed_w = now.pv_available_w
        self.reference_w = now.pv_w
        if self.meter_id == PCC_METER:
            followed_w += now.pcc_w - now.ess_w - now.pv_w
            self.reference_w = now.pcc_w
        if self.threshold_w and followed_w <= self.threshold_w:
            self._obeyed_w = None
            return None

        share = self.ratio_pct / 100
        target_w = self.threshold_w if self.target_w is None else self.target_w
        base_w = self._trim_w(now) - share * followed_w
        ideal_w = self._obeyed_w = base_w + share * target_w
        max_w = inf if self.max_target_w is None else base_w + share * self.max_target_w
        min_w = -inf if self.min_target_w is None else base_w + share * self.min_target_w
        if self.storage_max_w is not None:
            ideal_w = min(ideal_w, self.storage_max_w)
        if self.storage_min_w is not None:
            max_w, ideal_w = max(max_w, self.storage_min_w), max(ideal_w, self.storage_min_w)
        min_w = min(min_w, max_w)
        ideal_w = clip(ideal_w, min_w, max_w)

        if self.up_pct_s or self.down_pct_s:
            step_w = now.plant.discharge_w / 100 * now.dt_s
            highest_w = now.setpoint_w + self.up_pct_s * step_w if self.up_pct_s else inf
            lowest_w = now.setpoint_w - self.down_pct_s * step_w if self.down_pct_s else -inf
            ideal_w = clip(ideal_w, lowest_w, highest_w)
            min_w, max_w = min(min_w, highest_w), max(max_w, lowest_w)
        ceiling_w = inf if self.max_target_w is None else self.max_target_w
        return Request(self.name, self.priority, min_w, ideal_w, max_w, ceiling_w=ceiling_w)

    def _trim_w(self, now: Conditions) -> float:
        """What the PCC meter says is missing: losses and auxiliary load, and any steady shortfall
        of the storage. Kept apart, neither mistakes a cloud or a new target for a loss."""
        span_w = now.plant.span_w
        limit_w = TRIM_LIMIT_SHARE * span_w
        error_w = now.setpoint_w - now.ess_w
        # Anti-windup: integrate only while this function has its way and the storage is near it.
        obeyed = self._obeyed_w is not None and abs(now.setpoint_w - self._obeyed_w) < 1
        if obeyed and abs(error_w) < limit_w:
            step = min(1.0, now.dt_s / TRIM_TIME_S)
            self._shortfall_w += (error_w - self._shortfall_w) * step
        loss_w = now.loss_w if self.meter_id == PV_METER else 0.0
        return clip(loss_w + self._shortfall_w, -limit_w, limit_w)
