"""The settings that are passed down to inverters, as points of the models that hold them."""

from collections.abc import Container
from dataclasses import dataclass, field
from math import log

from dpmc.core.inverter_settings import (
    Feature,
    FrequencyWatt,
    InverterSettings,
    RampRates,
    ReactiveCurrent,
    RideThrough,
    VoltVar,
    VoltWatt,
)
from logical_nodes.declare import Curve

# For each feature, the sets of models that can hold it, the newer family first.
MODELS: dict[Feature, tuple[tuple[int, ...], ...]] = {
    Feature.VOLTAGE_RIDE_THROUGH: ((707, 708), (129, 130)),
    Feature.FREQUENCY_RIDE_THROUGH: ((709, 710), (135, 136)),
    Feature.REACTIVE_CURRENT: ((128,),),
    Feature.RAMP_RATES: ((145,),),
    Feature.VOLT_VAR: ((705,), (126,)),
    Feature.VOLT_WATT: ((706,), (132,)),
    Feature.FREQUENCY_WATT: ((711,), (134,)),
}
_CEASE_MODELS = {129: 139, 130: 140, 135: 143, 136: 144}
_TO_95_PCT = log(20) / log(10)  # the 1xx models time a step to 95 %, IEEE 1547 to 90 %
_NEVER_HZ, _USUAL_DROOP = 20.0, 0.05


@dataclass(frozen=True, slots=True)
class Entry:
    """What one model is to hold. In a model of curves, names are relative to one curve."""

    model_id: int
    values: dict[str, float]
    optional: dict[str, float] = field(default_factory=dict)  # only if the device has them


def models_for(feature: Feature, present: Container[int]) -> tuple[int, ...]:
    """The models that hold a feature on a device; none if it lacks the feature."""
    return next((ids for ids in MODELS[feature] if all(m in present for m in ids)), ())


def entries(settings: InverterSettings, feature: Feature, present: Container[int]) -> list[Entry]:
    """What to store for one feature. ValueError if the device has nowhere to put it."""
    wanted = getattr(settings, feature.name.lower())
    if wanted is None:
        return []
    if not (models := models_for(feature, present)):
        raise ValueError("it has no model for them")
    match wanted:
        case RideThrough():
            return _ride_through(wanted, models)
        case ReactiveCurrent():
            return [_reactive_current(wanted)]
        case RampRates():
            return [_ramp_rates(wanted)]
        case VoltVar():
            return [_volt_var(wanted, models[0])]
        case VoltWatt():
            return [_volt_watt(wanted, models[0])]
    return [_frequency_watt(wanted, models[0])]


def _curve(points: Curve, x: str, y: str, group: str = "") -> dict[str, float]:
    """`x` and `y` are patterns for the point's number."""
    values = {f"{group}ActPt": float(len(points))}
    for number, point in enumerate(points, 1):
        values[group + x.format(number)], values[group + y.format(number)] = point
    return values


def _ride_through(wanted: RideThrough, models: tuple[int, ...]) -> list[Entry]:
    level = "V" if models[0] in (707, 129) else "Hz"
    sides = (wanted.low_trip, wanted.low_cease), (wanted.high_trip, wanted.high_cease)
    found = []
    for model_id, (trip, cease) in zip(models, sides, strict=True):
        if model_id > 700:
            values = _curve(trip, "Pt.{}.Tms", "Pt.{}." + level, "MustTrip.") if trip else {}
            values |= _curve(cease, "Pt.{}.Tms", "Pt.{}." + level, "MomCess.") if cease else {}
            found += [Entry(model_id, values)] if values else []
            continue
        if trip:
            found.append(Entry(model_id, _curve(trip, "Tms{}", level + "{}")))
        if cease:
            values = _curve(cease, "Tms{}", level + "{}")
            found.append(Entry(_CEASE_MODELS[model_id], values, {"CrvType": 1}))
    return found


def _reactive_current(wanted: ReactiveCurrent) -> Entry:
    values = {"ArGraSag": wanted.sag_gradient, "ArGraSwell": wanted.swell_gradient}
    optional = {
        "ArGraMod": int(not wanted.from_band_edge),
        "FilTms": wanted.filter_s,
        "DbVMin": -wanted.band_low_pct,
        "DbVMax": wanted.band_high_pct,
        "BlkZnV": wanted.block_below_pct,
        "HysBlkZnV": wanted.block_hysteresis_pct,
        "BlkZnTmms": 1000 * wanted.block_after_s,
        "HoldTmms": 1000 * wanted.hold_s,
    }
    return Entry(128, values, optional)


def _ramp_rates(wanted: RampRates) -> Entry:
    rates = {
        "NomRmpUpRte": wanted.up_pct_s,
        "NomRmpDnRte": wanted.down_pct_s,
        "EmgRmpUpRte": wanted.emergency_up_pct_s,
        "EmgRmpDnRte": wanted.emergency_down_pct_s,
        "ConnRmpUpRte": wanted.connect_up_pct_s,
        "ConnRmpDnRte": wanted.connect_down_pct_s,
    }
    return Entry(145, {name: rate for name, rate in rates.items() if rate is not None})


def _volt_var(wanted: VoltVar, model_id: int) -> Entry:
    tau_s = wanted.reference_tau_s
    if model_id == 126:
        if tau_s is not None:
            raise ValueError("model 126 has no moving reference voltage")
        values = _curve(wanted.points, "V{}", "VAr{}") | {"DeptRef": 2 + wanted.of_available}
        return Entry(126, values, {"RmpTms": wanted.response_s * _TO_95_PCT})
    values = _curve(wanted.points, "Pt.{}.V", "Pt.{}.Var") | {"DeptRef": 1 + wanted.of_available}
    optional = {"VRef": 100, "RspTms": wanted.response_s}
    if tau_s is None:
        return Entry(705, values, optional | {"VRefAutoEna": 0})
    return Entry(705, values | {"VRefAutoEna": 1, "VRefAutoTms": tau_s}, optional)


def _volt_watt(wanted: VoltWatt, model_id: int) -> Entry:
    if model_id == 132:
        values = _curve(wanted.points, "V{}", "W{}") | {"DeptRef": 1}
        return Entry(132, values, {"RmpPt1Tms": wanted.response_s * _TO_95_PCT})
    values = _curve(wanted.points, "Pt.{}.V", "Pt.{}.W") | {"DeptRef": 0}
    return Entry(706, values, {"RspTms": wanted.response_s})


def _frequency_watt(wanted: FrequencyWatt, model_id: int) -> Entry:
    if model_id == 134:
        # The model can only cap power, as a share of that at the start of the event.
        band_hz, slope = wanted.over_band_hz, wanted.over_pct_hz
        span_hz = min(100 / slope, _NEVER_HZ) if slope else _NEVER_HZ
        start_hz = wanted.nominal_hz + band_hz
        points = (start_hz, 100.0), (start_hz + span_hz, max(0.0, 100 - slope * span_hz))
        optional = {"RmpPT1Tms": wanted.response_s * _TO_95_PCT, "SnptW": 1}
        optional |= {"WRefStrHz": band_hz, "WRefStopHz": band_hz}
        return Entry(134, _curve(points, "Hz{}", "W{}"), optional)
    values = {}
    for side, band_hz, slope in (
        ("Of", wanted.over_band_hz, wanted.over_pct_hz),
        ("Uf", wanted.under_band_hz, wanted.under_pct_hz),
    ):
        # No droop can say "no response", so a side with none gets a band that is never left.
        values[f"Db{side}"] = band_hz if slope else _NEVER_HZ
        values[f"K{side}"] = 100 / (slope * wanted.nominal_hz) if slope else _USUAL_DROOP
    return Entry(711, values, {"RspTms": wanted.response_s})
