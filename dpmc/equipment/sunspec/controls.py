"""Setpoints as writes to models 123 and 124, or to 704.

Modes and timers go first, so that the value meets them in place, and the enable goes last.
Timing points that a device does not implement are left out, as it may refuse them.
"""

from dataclasses import replace
from math import floor

from dpmc.equipment.driver import Command, Ratings
from dpmc.equipment.sunspec.block import Block
from dpmc.equipment.sunspec.discovery import DeviceMap
from dpmc.equipment.sunspec.readings import full_power_w, rating
from dpmc.equipment.writer import Location, Use, Write
from logical_nodes.request import clip

_WATTS, _VARS, _VAR_OF_WMAX, _VAR_OF_VARMAX = 1, 4, 1, 2
_BOTH_RATES, _FROM_GRID = 0b11, 1
Values = dict[str, float]


class Controls:
    """The writes for one device, as its map stands now."""

    def __init__(self, found: DeviceMap, nameplate: Ratings, battery: bool) -> None:
        self._found = found
        self._full_w = full_power_w(found) or nameplate.power_w
        self._battery = battery
        self._made_for: tuple[object, ...] = ()
        self._around: tuple[list[Write], list[Write]] = [], []  # go before and after a setpoint
        value = ("WSet", "WSetPct") if battery else ("WMaxLimPct",)
        self.power = _offering(found, 704, *value) or (
            _offering(found, 124, "OutWRte") if battery else _offering(found, 123, *value)
        )
        self.var = _offering(found, 704, "VarSet", "VarSetPct") or _offering(
            found, 123, "VArWMaxPct"
        )
        self.ratings = nameplate
        if self.var is None:
            self.ratings = replace(nameplate, inject_var=0.0, absorb_var=0.0)
        if self.power is not None:
            self.ratings = self._with_power(self.power, self.ratings)

    def _with_power(self, block: Block, ratings: Ratings) -> Ratings:
        if block.id == 124:
            # The model has a maximum for charging alone, and devices use it for both rates.
            self._full_w = block.get("WChaMax") or ratings.charge_w
            ratings = replace(ratings, power_w=min(ratings.power_w, self._full_w))
        if self._battery:
            timed = block.has("InOutWRte_RvrtTms") or block.has("WSetRvrtTms")
            return replace(ratings, commandable=True, has_timer=timed)
        timed = block.has("WMaxLimPct_RvrtTms") or block.has("WMaxLimPctRvrtTms")
        return replace(
            ratings,
            step_w=(block.step("WMaxLimPct") or 0.0) / 100 * self._full_w,
            commandable=True,
            has_timer=timed,
            sets_fallback=timed and block.has("WMaxLimPctRvrt"),
        )

    def limit_w(self) -> float | None:
        """The limit that an inverter says is in force."""
        if self.power is None or self._battery:
            return None
        percent = self.power.get("WMaxLimPct")
        enabled = self.power.first("WMaxLimPctEna", "WMaxLim_Ena")
        return percent / 100 * self._full_w if enabled and percent is not None else self._full_w

    def _percent(self, power_w: float) -> float:
        return clip(100 * power_w / self._full_w, -100.0, 100.0)

    def for_power(self, command: Command) -> list[Write]:
        """An inverter's limit or a battery's setpoint."""
        if (block := self.power) is None:
            return []
        if self._made_for != (command.timeout_s, command.fallback_w, block.words):
            settings, enable = self._power_terms(block, command)
            self._around = (
                self._as(Use.SETTING, block, settings),
                self._as(Use.ENABLE, block, enable),
            )
            self._made_for = command.timeout_s, command.fallback_w, list(block.words)
        before, after = self._around
        return before + self._as(Use.SETPOINT, block, self._power(block, command.power_w)) + after

    def _power(self, block: Block, power_w: float) -> Values:
        percent = self._percent(power_w)
        if block.id == 124:
            # Each rate is a limit, and a negative one forces the opposite flow: the two pin it.
            return {"OutWRte": percent, "InWRte": -percent}
        if self._battery:
            return {"WSet": power_w} if _takes(block, "WSet", "WSetPct") else {"WSetPct": percent}
        return {"WMaxLimPct": self._limit_pct(block, power_w)}

    def _limit_pct(self, block: Block, limit_w: float) -> float:
        step = block.step("WMaxLimPct") or 1.0
        return floor(self._percent(limit_w) / step + 1e-6) * step

    def _power_terms(self, block: Block, command: Command) -> tuple[Values, Values]:
        """The settings and the enable, which seldom change."""
        timeout_s = command.timeout_s
        if block.id == 124:
            settings = _timing(block, "InOutWRte", timeout_s)
            return settings | _present(block, ChaGriSet=_FROM_GRID), {"StorCtl_Mod": _BOTH_RATES}
        if block.id == 123:
            return _timing(block, "WMaxLimPct", timeout_s), {"WMaxLim_Ena": 1}
        if self._battery:
            settings = {"WSetMod": _WATTS if _takes(block, "WSet", "WSetPct") else 0}
            settings |= _present(block, WSetRvrt=0, WSetPctRvrt=0)
            return settings | _present(block, WSetEnaRvrt=1, WSetRvrtTms=timeout_s), {"WSetEna": 1}
        settings = _present(
            block,
            WMaxLimPctRvrt=self._limit_pct(block, command.fallback_w),
            WMaxLimPctEnaRvrt=1,
            WMaxLimPctRvrtTms=timeout_s,
        )
        return settings, {"WMaxLimPctEna": 1}

    def for_var(self, command: Command) -> list[Write]:
        """Reactive power, or its release to the device's own functions."""
        block, var, timeout_s = self.var, command.var, command.var_timeout_s
        if block is None:
            return []
        enable = "VarSetEna" if block.id == 704 else "VArPct_Ena"
        if var is None:
            return self._as(Use.SETTING, block, {enable: 0})
        settings: Values
        if block.id == 704:
            in_vars = _takes(block, "VarSet", "VarSetPct")
            value = {"VarSet": var} if in_vars else {"VarSetPct": self._percent(var)}
            settings = {"VarSetMod": _VARS if in_vars else 0}
            settings |= _present(block, VarSetEnaRvrt=0, VarSetRvrtTms=timeout_s)
        else:
            most_var = rating(self._found, (121, "VArMaxQ1" if var > 0 else "VArMaxQ4"))
            if most_var and block.has("VArMaxPct"):
                value = {"VArMaxPct": clip(100 * var / most_var, -100.0, 100.0)}
            else:
                value = {"VArWMaxPct": self._percent(var)}
            mode = _VAR_OF_VARMAX if "VArMaxPct" in value else _VAR_OF_WMAX
            settings = _timing(block, "VArPct", timeout_s) | {"VArPct_Mod": mode}
        return [
            *self._as(Use.SETTING, block, settings),
            *self._as(Use.SETPOINT, block, value),
            *self._as(Use.ENABLE, block, {enable: 1}),
        ]

    def _as(self, use: Use, block: Block, values: Values) -> list[Write]:
        return [
            Write(Location(self._found.port, "holding", address), words, use)
            for address, words in block.pieces(values)
        ]


def _offering(found: DeviceMap, model_id: int, *names: str) -> Block | None:
    """Judged by the scale factor, since a write-only value reads as not implemented."""
    block = found.find(model_id)
    return block if block and any(block.step(name) is not None for name in names) else None


def _takes(block: Block, absolute: str, percent: str) -> bool:
    """Whether to use the first. Devices fill in the scale factors of points that they lack, so
    a factor decides only between two points that are both write-only."""
    return block.has(absolute) or (not block.has(percent) and block.step(absolute) is not None)


def _present(block: Block, **values: float) -> Values:
    return {name: value for name, value in values.items() if block.has(name)}


def _timing(block: Block, stem: str, timeout_s: int) -> Values:
    """At once and with no ramp of its own: the controller has applied both already."""
    timing = {f"{stem}_WinTms": 0, f"{stem}_RvrtTms": timeout_s, f"{stem}_RmpTms": 0}
    return _present(block, **timing)
