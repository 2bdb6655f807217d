"""What the controller passes down to the inverters, and what they report back.

Percentages of power are of each inverter's own rating, and of voltage of its own nominal voltage.
Positive vars are injected.
"""

from dataclasses import dataclass

from logical_nodes.declare import Curve
from logical_nodes.features import Feature

__all__ = [
    "NO_SETTINGS",
    "Feature",
    "FrequencyWatt",
    "InverterSettings",
    "InverterStatus",
    "RampRates",
    "ReactiveCurrent",
    "RideThrough",
    "VoltVar",
    "VoltWatt",
]


@dataclass(frozen=True, slots=True)
class RideThrough:
    """Points are (seconds, % voltage) or (seconds, Hz), by rising time.

    An empty curve leaves the inverter's own in place.
    """

    high_trip: Curve = ()
    low_trip: Curve = ()
    high_cease: Curve = ()
    low_cease: Curve = ()


@dataclass(frozen=True, slots=True)
class ReactiveCurrent:
    """Dynamic reactive current. Gradients are % of rated current per % of voltage."""

    from_band_edge: bool  # else the gradients start from the moving average
    band_low_pct: float  # zero or less
    band_high_pct: float
    sag_gradient: float
    swell_gradient: float
    filter_s: float
    block_below_pct: float
    block_hysteresis_pct: float
    block_after_s: float
    hold_s: float


@dataclass(frozen=True, slots=True)
class RampRates:
    """In % of rating per second. None leaves the inverter's own rate."""

    up_pct_s: float | None = None
    down_pct_s: float | None = None
    emergency_up_pct_s: float | None = None
    emergency_down_pct_s: float | None = None
    connect_up_pct_s: float | None = None
    connect_down_pct_s: float | None = None


@dataclass(frozen=True, slots=True)
class VoltVar:
    """Points are (% voltage, % vars). A response time is the time to 90 % of a step."""

    points: Curve
    of_available: bool  # of the vars available, not of the var rating
    response_s: float
    reference_tau_s: float | None = None  # if set, the curve follows the filtered voltage


@dataclass(frozen=True, slots=True)
class VoltWatt:
    """Points are (% voltage, most power in % of rating)."""

    points: Curve
    response_s: float


@dataclass(frozen=True, slots=True)
class FrequencyWatt:
    """Droop from the power before the event. Deadbands and gradients are magnitudes."""

    nominal_hz: float
    over_band_hz: float
    under_band_hz: float
    over_pct_hz: float  # of rating; the per-unit droop is 100 / (this x nominal_hz)
    under_pct_hz: float
    response_s: float


@dataclass(frozen=True, slots=True)
class InverterSettings:
    """None leaves the inverters as they were commissioned, so protection is never switched off.

    The exception is a function in `switched_off`, which the inverters must not run: it is theirs
    but disabled, or the controller is running it.
    """

    voltage_ride_through: RideThrough | None = None
    frequency_ride_through: RideThrough | None = None
    reactive_current: ReactiveCurrent | None = None
    ramp_rates: RampRates | None = None
    volt_var: VoltVar | None = None
    volt_watt: VoltWatt | None = None
    frequency_watt: FrequencyWatt | None = None
    switched_off: frozenset[Feature] = frozenset()


NO_SETTINGS = InverterSettings()


@dataclass(frozen=True, slots=True)
class InverterStatus:
    """All the inverters as one. Give the same object until something in it changes."""

    supported: frozenset[Feature] = frozenset()  # by every inverter
    refused: frozenset[Feature] = frozenset()  # some inverter would not take the settings
    takes_vars: bool = True  # reactive power setpoints work
    # Each of these holds any of "over-voltage", "under-voltage", "over-frequency" and
    # "under-frequency". None is unknown.
    riding: frozenset[str] | None = None
    tripped: frozenset[str] | None = None
