"""A simulated device that a register table describes."""

from collections.abc import Iterator, Sequence
from functools import reduce
from math import sqrt
from operator import or_

from dpmc.equipment.link import ILLEGAL_ADDRESS
from dpmc.simulator.modbus.plant import Shown, SimulatedDevice
from dpmc.simulator.modbus.registers import WATCHDOG_S, ExceptionReply, Registers
from dpmc.site.devices import Device
from point_maps.register import Register, Space
from point_maps.register_table import RegisterTable, SequenceName, WriteName

DC_V = 1000.0
_FLAGS = {"fault", "stopped", "local"}

Part = tuple[bool, int]  # whether it is at the BMS, and its unit number
Cell = tuple[Part, Space, int]


class TableRegisters(Registers):
    """Has the table's registers and no others. Every scale factor is 0."""

    def __init__(self, device: SimulatedDevice, table: RegisterTable) -> None:
        self._table = table
        self._config = config = device.config
        self._cells_of = {  # by identity, since a register cannot be hashed
            id(r): [(self._part(r), r.table, at) for at in r.addresses] for r in table.registers()
        }
        self._flag_words: dict[tuple[int, ...], dict[Cell, int]] = {}  # for each state so far
        self._derived = not table.read.keys() <= set(Shown._fields) | _FLAGS
        steps = [s for steps in table.sequences.values() for s in steps if s.value is not None]
        written = (*table.write.values(), *table.settings.values(), *steps)
        self._writable = {cell for register in written for cell in self._cells(register)}
        self._own: Part = False, config.unit_id
        super().__init__(device)
        for bms, unit_id in {self._part(register) for register in table.registers()} - {self._own}:
            place = ((bms and config.bms) or config).model_copy(update={"unit_id": unit_id})
            self.others.append(_OtherUnit(self, (bms, unit_id), place))

    def _part(self, register: Register) -> Part:
        owner = (register.bms and self._config.bms) or self._config
        return register.bms, owner.unit_id if register.unit_id is None else register.unit_id

    def _cells(self, register: Register) -> list[Cell]:
        return self._cells_of[id(register)]

    def restart(self) -> None:
        super().restart()
        self.words: dict[Cell, int] = {}
        for register in self._table.registers():
            self.words.update(dict.fromkeys(self._cells(register), 0))
            if register.scale_factor is not None:
                self.words[self._part(register), register.table, register.scale_factor] = 0
        self._done = dict.fromkeys(self._table.sequences, 0)  # how many writes of each have come
        self._beats = 0
        self.operate(True)

    def operate(self, run: bool) -> None:
        self.device.run = run
        if (register := self._table.write.get("run")) is not None:
            self._put(register, register.encode(register.on if run else register.off))

    def _put(self, register: Register, words: Sequence[int]) -> None:
        self.words.update(zip(self._cells(register), words, strict=True))

    def _number(self, register: Register) -> float | None:
        return register.decode([self.words[cell] for cell in self._cells(register)])

    def read(self, address: int, size: int, space: Space) -> list[int]:
        return self.read_part(self._own, address, size, space)

    def read_part(self, part: Part, address: int, size: int, space: Space) -> list[int]:
        if "frozen" not in self.device.faults:
            self._measure()
            self._show_flags()
        try:
            return [self.words[part, space, address + offset] for offset in range(size)]
        except KeyError:
            raise ExceptionReply(ILLEGAL_ADDRESS) from None

    def _measure(self) -> None:
        device, shown = self.device, self.device.shown()
        values = self._all_values(shown) if self._derived else shown._asdict()
        for name, register in self._table.read.items():
            if name in values:
                try:
                    self._put(register, register.encode(values[name]))
                except ValueError:
                    self._put(register, [0x7FFF] * register.size)
        power = self._table.read["power_w"]
        dark = "night-markers" in device.faults and device.pv and not device.available_w
        if dark and power.missing is not None:
            self._put(power, _words(power, power.missing))

    def _all_values(self, shown: Shown) -> dict[str, float]:
        device = self.device
        self._beats = (self._beats + 1) % 30_000
        values = shown._asdict() | {"dc_voltage_v": DC_V, "heartbeat": self._beats}
        values["exported_wh"], values["imported_wh"] = device.counters_wh()
        values |= {"stored_wh": shown.soc_pct / 100 * device.ratings.energy_wh, "health_pct": 100}
        values |= {f"{way}_max_a": values[f"{way}_max_w"] / DC_V for way in ("charge", "discharge")}
        values["current_a"] = abs(shown.power_w) / sqrt(3) / (shown.voltage_v or 1)
        per_phase = {"power_w": 3, "reactive_var": 3, "current_a": 1, "voltage_v": sqrt(3)}
        for phase, other in ("l1", "l2"), ("l2", "l3"), ("l3", "l1"):
            values |= {f"{phase}_{name}": values[name] / by for name, by in per_phase.items()}
            values[f"{phase}_{other}_voltage_v"] = shown.voltage_v
        if "charging" in self._table.read:
            values["power_w"] = abs(shown.power_w)
        return values

    def _flags(self, states: dict[str, bool]) -> Iterator[tuple[Register, bool]]:
        table, tripped = self._table, states["fault"]
        shown = (item for item in table.read.items() if item[0] in states)
        # A command register shows itself.
        yield from ((r, states[n]) for n, r in shown if self._cells(r)[0] not in self._writable)
        yield from ((r, tripped and not n) for n, r in enumerate(table.faults.values()))
        yield from ((register, False) for register in table.warnings.values())
        for name, steps in table.sequences.items():  # whatever a sequence waits for comes at once
            writes = 0
            for step in steps:
                writes += step.value is not None
                if step.until and writes <= self._done[name]:
                    yield step.model_copy(update={"values": step.until}), True

    def _show_flags(self) -> None:
        device, faults = self.device, self.device.faults
        states = {"fault": "trip" in faults, "stopped": not device.run, "local": "local" in faults}
        states["charging"] = device.power_w < 0
        key = *states.values(), *self._done.values()
        if key not in self._flag_words:
            self._flag_words[key] = dict(self._words_for(states))
        self.words.update(self._flag_words[key])

    def _words_for(self, states: dict[str, bool]) -> Iterator[tuple[Cell, int]]:
        """Flags may share a word, so look for the number that gives the most of them rightly."""
        by_word: dict[Cell, list[tuple[Register, bool]]] = {}
        for r, on in self._flags(states):
            by_word.setdefault((self._part(r), r.table, r.address), []).append((r, on))
        for (part, space, address), flags in by_word.items():
            raised = [(r.values or [r.mask or 1])[0] for r, on in flags if on]
            spare = [0, *(r.mask for r, _ in flags if r.mask), 1]
            numbers = [reduce(or_, raised, more) for more in spare] + raised
            best = max(numbers, key=lambda n: sum(r.flag(_words(r, n)) == on for r, on in flags))
            for at, word in enumerate(_words(flags[0][0], best), address):
                yield (part, space, at), word

    def write(self, address: int, words: list[int], now_s: float) -> None:
        self.write_part(self._own, "holding", address, words, now_s)

    def write_coil(self, address: int, on: bool, now_s: float) -> None:
        self.write_part(self._own, "coil", address, [int(on)], now_s)

    def write_part(
        self, part: Part, space: Space, address: int, words: list[int], now_s: float
    ) -> None:
        touched = {(part, space, address + offset): word for offset, word in enumerate(words)}
        if not touched.keys() <= self._writable:
            raise ExceptionReply(ILLEGAL_ADDRESS)
        device, write, beat = self.device, self._table.write, self._value("heartbeat")
        self.words.update(touched)
        if not device.obeys:
            return
        names = {name for name, r in write.items() if self._cells(r)[0] in touched}
        if "run" in names:
            device.run = self._value("run") == write["run"].on
        for name in self._table.sequences:
            self._follow(name, touched)
        alive = (
            "heartbeat" not in write or "power" in self.timers or self._value("heartbeat") != beat
        )
        settled = all(self._number(s) == s.value for s in self._table.settings.values())
        if not settled or ("enable" in write and self._value("enable") != write["enable"].on):
            self.revert("power")
        elif alive and names & {"power_w", "power_pct", "direction", "enable", "heartbeat"}:
            device.command(self._power_w("power_w", "power_pct") * self._direction())
        device.command_var = self._value("reactive_var") or 0.0
        if "heartbeat" not in write:
            self.start_timer("power", self._value("reversion_s"), now_s)
        elif self._value("heartbeat") != beat:
            self.start_timer("power", self._value("reversion_s") or WATCHDOG_S, now_s)

    def _follow(self, name: SequenceName, touched: dict[Cell, int]) -> None:
        """A sequence acts once all its writes have come, in their order."""
        writes = [step for step in self._table.sequences[name] if step.value is not None]
        for at in (self._done[name], 0):
            step = writes[at] if at < len(writes) else None
            if step and self._cells(step)[0] in touched and self._number(step) == step.value:
                self._done = dict.fromkeys(self._done, 0) | {name: at + 1}
                if at + 1 == len(writes) and name == "reset":
                    self.device.faults.discard("trip")
                elif at + 1 == len(writes):
                    self.device.run = name == "start"
                return

    def _direction(self) -> int:
        if (way := self._table.write.get("direction")) is None:
            return 1
        code = self._value("direction")
        return (code == way.discharge) - (code == way.charge)

    def revert(self, name: str) -> None:
        self.device.command(self._power_w("fallback_w", "fallback_pct"))
        self.device.command_var = 0.0

    def _power_w(self, in_watts: WriteName, in_percent: WriteName) -> float:
        if (percent := self._value(in_percent)) is not None:
            return percent / 100 * self.device.ratings.power_w
        power_w = self._value(in_watts)
        return self.device.idle_w if power_w is None else power_w

    def _value(self, name: WriteName) -> float | None:
        register = self._table.write.get(name)
        return None if register is None else self._number(register)


class _OtherUnit(Registers):
    """A table's BMS, or another of its unit numbers."""

    def __init__(self, whole: TableRegisters, part: Part, config: Device) -> None:
        self._whole = whole
        self._part = part
        super().__init__(whole.device, config)

    def read(self, address: int, size: int, space: Space) -> list[int]:
        return self._whole.read_part(self._part, address, size, space)

    def write(self, address: int, words: list[int], now_s: float) -> None:
        self._whole.write_part(self._part, "holding", address, words, now_s)

    def write_coil(self, address: int, on: bool, now_s: float) -> None:
        self._whole.write_part(self._part, "coil", address, [int(on)], now_s)

    def revert(self, name: str) -> None:
        """It has no timers of its own."""


def _words(register: Register, bits: int) -> list[int]:
    words = [bits >> 16 * place & 0xFFFF for place in range(register.size)]
    return words if register.low_word_first else words[::-1]
