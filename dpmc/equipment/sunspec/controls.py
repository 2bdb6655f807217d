"""Commands as writes to models 123 and 124, or to 703 and 704.

A value goes out with its timeout, and the enable follows every time, since some devices act
only then. Timing points that a device does not implement are left out, as it may refuse them.
"""

from dataclasses import replace
from math import floor

from dpmc.equipment.driver import Command, Ratings
from dpmc.equipment.sunspec.block import Block
from dpmc.equipment.sunspec.discovery import DeviceMap
from dpmc.equipment.sunspec.readings import full_power_w, rating
from logical_nodes.request import clip

Pieces = list[tuple[int, list[int]]]

_WATTS, _VARS, _VAR_OF_WMAX, _VAR_OF_VARMAX = 1, 4, 1, 2
_BOTH_RATES, _FROM_GRID = 0b11, 1


class Controls:
    """The writes for one device, as its map stands now."""

    def __init__(self, found: DeviceMap, nameplate: Ratings, battery: bool) -> None:
        self._found = found
        self._full_w = full_power_w(found) or nameplate.power_w
        self._battery = battery
        value = ("WSet", "WSetPct") if battery else ("WMaxLimPct",)
        self.power = _offering(found, 704, *value) or (
            _offering(found, 124, "OutWRte") if battery else _offering(found, 123, *value)
        )
        self._var = _offering(found, 704, "VarSet", "VarSetPct") or _offering(
            found, 123, "VArWMaxPct"
        )
        self.ratings = nameplate
        if self._var is None:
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

    def for_power(self, command: Command) -> Pieces:
        """An inverter's limit or a battery's setpoint."""
        block, percent, timeout_s = self.power, self._percent(command.power_w), command.timeout_s
        if block is None:
            return []
        if block.id == 124:
            # Each rate is a limit, and a negative one forces the opposite flow: the two pin it.
            rates = {"OutWRte": percent, "InWRte": -percent}
            values = rates | _timing(block, "InOutWRte", timeout_s)
            values |= _present(block, ChaGriSet=_FROM_GRID) | {"StorCtl_Mod": _BOTH_RATES}
        elif self._battery:
            watts = block.step("WSet") is not None
            values = {"WSetMod": _WATTS if watts else 0}
            values |= {"WSet": command.power_w} if watts else {}
            values |= _present(block, WSetRvrt=0)
            values |= {"WSetPct": percent} if block.has("WSetPct") or not watts else {}
            values |= _present(block, WSetPctRvrt=0, WSetEnaRvrt=1, WSetRvrtTms=timeout_s)
            values["WSetEna"] = 1
        else:
            step = block.step("WMaxLimPct") or 1.0
            values = {"WMaxLimPct": floor(percent / step + 1e-6) * step}
            if block.id == 123:
                values |= _timing(block, "WMaxLimPct", timeout_s) | {"WMaxLim_Ena": 1}
            else:
                values |= _present(
                    block,
                    WMaxLimPctRvrt=floor(self._percent(command.fallback_w) / step + 1e-6) * step,
                    WMaxLimPctEnaRvrt=1,
                    WMaxLimPctRvrtTms=timeout_s,
                )
                values["WMaxLimPctEna"] = 1
        return block.pieces(values)

    def for_var(self, command: Command) -> Pieces:
        """Reactive power, or its release to the device's own functions."""
        block, var, timeout_s = self._var, command.var, command.var_timeout_s
        if block is None:
            return []
        enable = "VarSetEna" if block.id == 704 else "VArPct_Ena"
        if var is None:
            return block.pieces({enable: 0})
        values: dict[str, float]
        if block.id == 704:
            if block.step("VarSet") is not None:
                values = {"VarSetMod": _VARS, "VarSet": var}
            else:
                values = {"VarSetMod": 0, "VarSetPct": self._percent(var)}
            values |= _present(block, VarSetEnaRvrt=0, VarSetRvrtTms=timeout_s)
        else:
            most_var = rating(self._found, (121, "VArMaxQ1" if var > 0 else "VArMaxQ4"))
            if most_var and block.has("VArMaxPct"):
                values = {"VArMaxPct": clip(100 * var / most_var, -100.0, 100.0)}
            else:
                values = {"VArWMaxPct": self._percent(var)}
            mode = _VAR_OF_VARMAX if "VArMaxPct" in values else _VAR_OF_WMAX
            values |= _timing(block, "VArPct", timeout_s) | {"VArPct_Mod": mode}
        return block.pieces(values | {enable: 1})

    def switch(self, run: bool) -> tuple[Block, str, dict[str, float]] | None:
        """The model and point that stop and start the unit, and all the values to write.

        It has no timeout: a unit that was told to stop must not start because we died.
        """
        if (block := self._found.find(703)) is not None and block.has("ES"):
            return block, "ES", {"ES": run}
        if (block := self._found.find(123)) is not None and block.has("Conn"):
            return block, "Conn", _present(block, Conn_WinTms=0, Conn_RvrtTms=0) | {"Conn": run}
        return None


def _offering(found: DeviceMap, model_id: int, *names: str) -> Block | None:
    """Judged by the scale factor, since a write-only value reads as not implemented."""
    block = found.find(model_id)
    return block if block and any(block.step(name) is not None for name in names) else None


def _present(block: Block, **values: float) -> dict[str, float]:
    return {name: value for name, value in values.items() if block.has(name)}


def _timing(block: Block, stem: str, timeout_s: int) -> dict[str, float]:
    """At once and with no ramp of its own: the controller has applied both already."""
    timing = {f"{stem}_WinTms": 0, f"{stem}_RvrtTms": timeout_s, f"{stem}_RmpTms": 0}
    return _present(block, **timing)
