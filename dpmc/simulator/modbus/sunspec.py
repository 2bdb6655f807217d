"""A simulated SunSpec device of either family."""

from bisect import bisect_right
from itertools import compress
from math import hypot, sqrt

from dpmc.equipment.link import ILLEGAL_ADDRESS
from dpmc.equipment.sunspec.block import END, MARKER, Block
from dpmc.simulator.modbus.maps import VENDOR_MODEL, build, put, scale_for
from dpmc.simulator.modbus.plant import SimulatedDevice
from dpmc.simulator.modbus.registers import DEVICE_FAILURE, WATCHDOG_S, ExceptionReply, Registers
from logical_nodes.request import clip
from point_maps.register import Space

_AC_MODELS = (103, 113, 203, 213, 701)
_LIVE_MODELS = (*_AC_MODELS, 122, 124, 713, 715, 802)
# For each command: its model, its enable, the points that carry its value, and its timeout.
_COMMANDS = (
    ("limit", 123, "WMaxLim_Ena", ("WMaxLimPct",), "WMaxLimPct_RvrtTms"),
    ("limit", 704, "WMaxLimPctEna", ("WMaxLimPct",), "WMaxLimPctRvrtTms"),
    ("power", 124, "StorCtl_Mod", ("OutWRte", "InWRte"), "InOutWRte_RvrtTms"),
    ("power", 704, "WSetEna", ("WSet", "WSetPct"), "WSetRvrtTms"),
    ("var", 123, "VArPct_Ena", ("VArWMaxPct", "VArMaxPct"), "VArPct_RvrtTms"),
    ("var", 704, "VarSetEna", ("VarSet", "VarSetPct"), "VarSetRvrtTms"),
)
# In the order of SimulatedDevice.disturbances.
_RIDING_BITS, _THROTTLE_BITS, _ALARM_BITS = (0, 1, 2, 3), (7, 8, 12, 13), (11, 10, 9, 8)
_GROUND_FAULT = 1
_TOP_BIT = [0xFFFF, 0x1080]  # not implemented, with other bits set by chance
_SWITCHES = ((123, "Conn", 1, 0), (703, "ES", 1, 0), (715, "OpCtl", 1, 0), (802, "SetOp", 1, 2))
_SWITCH_NAMES = {name for _, name, _, _ in _SWITCHES}


class SunSpecRegisters(Registers):
    """Follows limits, setpoints, vars and stops. It stores curves, but does not act on them."""

    def __init__(
        self, device: SimulatedDevice, family: str, converter: "SunSpecRegisters | None" = None
    ) -> None:
        """With a `converter`, it is that battery's BMS."""
        self._family = family
        self._reads = 0
        self._bms = converter is not None
        self.models: dict[int, Block] = converter.models if converter else {}
        super().__init__(device, device.config.bms if converter else None)
        if device.config.bms is not None and converter is None:
            self.others.append(SunSpecRegisters(device, family, self))

    def restart(self) -> None:
        super().restart()
        self._base, self._blocks = build(self.device, self._family, bms=self._bms)
        if not self._bms:
            self.models.clear()
        self.models.update({b.id: b for b in self._blocks if b.id not in self.models})
        for other in self.others:
            other.restart()
        self._names_at: dict[tuple[int, int], list[str]] = {}  # by the writes that it has taken
        self._starts = [block.address for block in self._blocks]
        self._end = self._blocks[-1].address + len(self._blocks[-1].words)
        for block in self._blocks:
            self._measure(block)

    def read(self, address: int, size: int, space: Space) -> list[int]:
        faults = self.device.faults
        tail = [] if "scan-exceptions" in faults else [END, 0]
        if "failing-end" in faults and address >= self._end:
            raise ExceptionReply(DEVICE_FAILURE)
        if space != "holding" or not self._base <= address <= self._end + len(tail) - size:
            raise ExceptionReply(ILLEGAL_ADDRESS)
        words = MARKER[address - self._base :]
        for block in self._blocks[max(0, bisect_right(self._starts, address) - 1) :]:
            if len(words) >= size:
                break
            if block.id == VENDOR_MODEL and address + size > block.address + 2:
                raise ExceptionReply(ILLEGAL_ADDRESS)
            # Only a read from the head of a model takes new values, so a long one hangs together.
            if address <= block.address + 2 < address + size and "frozen" not in faults:
                self._measure(block)
            words += self._shown(block, address, size)[max(0, address - block.address) :]
        return (words + tail[max(0, address - self._end) :])[:size]

    def _shown(self, block: Block, address: int, size: int) -> list[int]:
        faults = self.device.faults
        if "unreadable-point" in faults:
            point = block.points.get("VArMaxPct") or block.points.get("VarSetPct")
            if point and address <= block.address + point.offset < address + size:
                raise ExceptionReply(ILLEGAL_ADDRESS)
        if "write-only-stop" in faults and block.id == 123:
            block = Block(block.address, block.words)
            block.store("Conn", block.points["Conn"].missing)
        return block.words

    def operate(self, run: bool) -> None:
        for model_id, name, on, off in _SWITCHES[:2]:
            if (block := self.models.get(model_id)) is not None:
                put(block, {name: on if run else off})
        self._follow_switches()

    def _follow_switches(self) -> None:
        blocks = ((self.models.get(model_id), name, off) for model_id, name, _, off in _SWITCHES)
        self.device.run = not any(block and block.get(name) == off for block, name, off in blocks)

    def write(self, address: int, words: list[int], now_s: float) -> None:
        block = self._blocks[max(0, bisect_right(self._starts, address) - 1)]
        low, high = address - block.address, address - block.address + len(words)
        names = self._names_at.get((address, high)) or [
            n for n, p in block.points.items() if p.offset < high and p.offset + p.size > low
        ]
        inside = low >= 0 and high <= len(block.words)
        if not (inside and names and all(_writable(block, name) for name in names)):
            raise ExceptionReply(ILLEGAL_ADDRESS)
        faults = self.device.faults
        if "fixed-var-mode" in faults and {"VArPct_Mod", "VarSetMod"}.intersection(names):
            raise ExceptionReply(ILLEGAL_ADDRESS)
        self._names_at[address, high] = names
        before = {name: block.raw(name) for name in names if block.points[name].type != "string"}
        block.words[low:high] = words
        if "ControllerHb" in names and block.raw("ControllerHb") != before["ControllerHb"]:
            self.timers["watchdog"] = now_s + WATCHDOG_S
        if not self.device.obeys:
            return
        for kind, model_id, enable, values, timeout in _COMMANDS:
            if model_id != block.id:
                continue
            taken = enable in names
            if "enable-latch" in faults:
                taken = taken and not before[enable]
            elif "enable-repeat" not in faults:
                taken = taken or not before.keys().isdisjoint(values)
            if taken:
                self._apply(kind, block)
                self.start_timer(kind, block.get(timeout), now_s)
        if not _SWITCH_NAMES.isdisjoint(names):
            self._follow_switches()
        if "AlarmReset" in names:
            faults.discard("trip")
        for request, group in (("AdptCrvReq", "Crv"), ("AdptCtlReq", "Ctl")):
            if request in names:
                _adopt(block, group, int(block.get(request) or 0))

    def revert(self, name: str) -> None:
        if name == "watchdog":
            put(self.models[715], {"OpCtl": 0})
            self._follow_switches()
        for kind, model_id, enable, values, _ in _COMMANDS:
            if kind == name and (block := self.models.get(model_id)) is not None:
                # Model 704 names what follows. The 1xx models just let go.
                put(block, {n: v for n in values if (v := block.get(f"{n}Rvrt")) is not None})
                put(block, {enable: block.get(f"{enable}Rvrt") or 0})
                self._apply(kind, block)

    def _apply(self, kind: str, block: Block) -> None:
        device, ratings = self.device, self.device.ratings
        per_pct = max(ratings.power_w, ratings.charge_w) / 100

        def value(name: str) -> float:
            return block.get(name) or 0.0

        if kind == "limit" and device.pv:
            limited = block.first("WMaxLim_Ena", "WMaxLimPctEna")
            device.command(value("WMaxLimPct") * per_pct if limited else device.idle_w)
        elif kind == "power" and device.battery and block.id == 124:
            mode = int(value("StorCtl_Mod"))
            low = -value("InWRte") if mode & 1 else -100
            high = value("OutWRte") if mode & 2 else 100
            device.command(clip(0.0, min(low, high), high) * per_pct)
        elif kind == "power" and device.battery:
            power_w = value("WSet") if value("WSetMod") else value("WSetPct") * per_pct
            device.command(power_w if value("WSetEna") else 0.0)
        elif kind == "var":
            var = {
                "WMax": value("VArWMaxPct") * per_pct,
                "VArMax": value("VArMaxPct") / 100 * ratings.inject_var,
                "W_MAX_PCT": value("VarSetPct") * per_pct,
                "VAR_MAX_PCT": value("VarSetPct") / 100 * ratings.inject_var,
                "VARS": value("VarSet"),
            }.get(block.symbol("VArPct_Mod") or block.symbol("VarSetMod"), 0.0)
            device.command_var = var if block.first("VArPct_Ena", "VarSetEna") else 0.0

    def _bits(self, bits: tuple[int, ...]) -> int:
        disturbances = self.device.disturbances()
        return sum(1 << bit for bit in compress(bits, disturbances))

    def _measure(self, block: Block) -> None:
        device = self.device
        if block.id not in _LIVE_MODELS:
            return
        if block.id in _AC_MODELS:
            self._measure_ac(block)
        elif block.id == 122:
            available_w = device.shown().available_w
            values = {"WAval_SF": scale_for(device.ratings.power_w), "WAval": available_w}
            riding = self._bits(_RIDING_BITS) * device.running
            put(block, values | {"ECPConn": device.running, "RtSt": riding})
        elif block.id == 715:
            put(block, {"LocRemCtl": "local" in device.faults})
        elif device.battery is not None:
            shown, tripped = device.shown(), "trip" in device.faults
            soc_pct = shown.soc_pct
            flow = 3 if device.power_w > 0 else 4 if device.power_w < 0 else 6
            values = {"SoC": soc_pct, "ChaState": soc_pct, "Sta": 2 * tripped, "Evt1": 0}
            values |= {"WChaRteMax": shown.charge_max_w, "WDisChaRteMax": shown.discharge_max_w}
            values["ChaSt"] = 5 if soc_pct >= 100 else 2 if soc_pct <= 0 else flow
            if "zero-limits" in device.faults:
                values |= {"WChaRteMax": 0, "WDisChaRteMax": 0}
            if 715 not in self.models:
                values["LocRemCtl"] = "local" in device.faults
            put(block, values | {"State": 99 if tripped else 1 if block.get("SetOp") == 2 else 3})

    def _measure_ac(self, block: Block) -> None:
        device, faults = self.device, self.device.faults
        self._reads += 1
        power_w, var, volts, hertz, *_ = device.shown()
        va = hypot(power_w, var)
        amps = va / (sqrt(3) * volts) if volts else 0.0
        # Each meter ranges itself, while an inverter's scale suits its rating.
        scale = scale_for(max(va, device.ratings.apparent_va, 100.0))
        scale += self._reads // 3 % 2 * ("moving-scale" in faults)
        factor = power_w / va if va else 1.0
        percent = block.id != 701 and "pf-fraction" not in faults
        dip = 0.5 if "falling-energy" in faults and self._reads % 3 == 0 else 1.0
        exported_wh, imported_wh = device.counters_wh()
        exported_wh, imported_wh = 1e6 + exported_wh * dip, 1e3 + imported_wh
        values: dict[str, float] = dict.fromkeys(
            ("W_SF", "VA_SF", "VAr_SF", "VAR_SF", "Var_SF"), scale
        )
        values |= {"A_SF": scale_for(amps), "V_SF": scale_for(volts), "Hz_SF": -2, "Tmp_SF": 0}
        values |= {"PF_SF": -2 if percent else -4, "WH_SF": 2, "TotWh_SF": 2}
        values |= dict.fromkeys(("WH", "TotWhInj", "TotWhExp"), exported_wh % 4e11)
        values |= dict.fromkeys(("TotWhAbs", "TotWhImp"), imported_wh % 4e11)
        live = {"W": power_w, "VA": va, "A": amps, "Hz": hertz, "TmpAmb": 25}
        live |= dict.fromkeys(("VAr", "VAR", "Var"), var)
        live |= dict.fromkeys(("AphA", "AphB", "AphC"), amps)
        live |= dict.fromkeys(("PPV", "LLV", "PPVphAB", "PPVphBC", "PPVphCA"), volts)
        live |= dict.fromkeys(("PhV", "LNV", "PhVphA", "PhVphB", "PhVphC"), volts / sqrt(3))
        live["PF"] = 100 * factor if percent else factor
        if device.config.role == "meter":
            live |= {f"{n}ph{phase}": live[n] / 3 for n in ("W", "VA", "VAR") for phase in "ABC"}
            live |= dict.fromkeys(("PhVphAB", "PhVphBC", "PhVphCA"), volts)
            live |= dict.fromkeys(("PFphA", "PFphB", "PFphC"), live["PF"])
        put(block, values | live | self._state(block))
        if "top-bit" in faults and block.id == 701:
            block.store("ThrotSrc", _TOP_BIT)
        if "night-markers" in faults and device.pv and not device.available_w:
            for name in block.points.keys() & {*live, "St", "InvSt"}:
                block.store(name, block.points[name].missing)

    def _state(self, block: Block) -> dict[str, float]:
        device = self.device
        if device.config.role == "meter":
            return {"Evt": 0}
        tripped = "trip" in device.faults
        alarms = (self._bits(_ALARM_BITS) or _GROUND_FAULT) if tripped else 0
        # Numbered as in the 1xx models: off, sleeping, running, throttled, fault.
        state = 7 if tripped else 1 if not device.run else 4
        if state == 4 and device.pv:
            held = device.power_w < device.available_w
            state = 5 if held else 4 if device.available_w else 2
        if block.id != 701:
            return {"St": state, "Evt1": alarms, "Evt2": 0}
        running = device.running
        values: dict[str, float] = {"ACType": 2, "St": running, "InvSt": state - 1, "Alrm": alarms}
        return values | {"ConnSt": running, "ThrotSrc": self._bits(_THROTTLE_BITS) * running}


def _writable(block: Block, name: str) -> bool:
    point = block.points[name]
    implemented = point.type == "string" or block.raw(name) is not None
    return point.writable and implemented and not name.startswith(("Crv.1.", "Ctl.1."))


def _adopt(block: Block, group: str, number: int) -> None:
    """Copy a stored curve into the first, which is the one in force."""
    source = f"{group}.{number}."
    known = number > 1 and f"{source}ReadOnly" in block.points
    for name, point in block.points.items():
        if known and name.startswith(source) and point.writable:
            words = block.words[point.offset : point.offset + point.size]
            block.store(f"{group}.1.{name.removeprefix(source)}", words)
    put(block, {f"Adpt{group}Rslt": 1 if known else 2})
