"""The driver for equipment that a register table describes."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from math import inf
from typing import get_args

from dpmc.core.inverter_settings import Feature, InverterSettings
from dpmc.core.signals import Reading
from dpmc.equipment.driver import Command, Ratings, Sample, Step, Switch, without_bms
from dpmc.equipment.link import DeviceError, Port, Rejected, joined
from dpmc.equipment.sunspec.block import MAX_SCALE
from dpmc.equipment.writer import Location, Use, Write, Writer
from dpmc.site.devices import Device
from point_maps.register import Register, Space
from point_maps.register_table import Detail, ReadName, RegisterTable, SequenceStep, WriteName

READ_BACK_S = 8.0
READ_BACK_TRIES = 2
UNTIL_S = 30.0  # the longest wait of a step that gives none
HEARTBEAT_WRAP = 32_767
_DETAILS = get_args(Detail)

Request = tuple[Location, int]


class TableDevice:
    """Reads and writes only the registers that the table lists: a gap may be refused."""

    def __init__(
        self,
        device: Device,
        table: RegisterTable,
        port_of: Callable[[Register], Port],
        assumed: Ratings,
    ) -> None:
        self.writer = Writer(device.write_enable)
        self._table = table
        self._port_of = port_of
        self._power = table.power
        self._details = [name for name in table.read if name in _DETAILS]
        self._inverter = device.role == "inverter"
        self._words: dict[tuple[Port, Space, int], int] = {}  # a Location serves as a key
        self._read_back_s = -inf
        write = table.write
        var = assumed.inject_var if "reactive_var" in write else 0.0
        self.ratings = replace(
            assumed,
            inject_var=var,
            absorb_var=var,
            commandable=table.power is not None,
            has_timer="reversion_s" in write,
            sets_fallback="fallback_w" in write or "fallback_pct" in write,
            features=frozenset(),
        )
        self._converter = port_of(table.read["power_w"])
        factors = [
            self._at(register, register.scale_factor)
            for register in table.registers()
            if register.scale_factor is not None
        ]
        self._factors = list(dict.fromkeys(factors))
        self._polled = _requests([*self._locations(table.polled()), *factors])
        self._controls: list[Register] = [r for name, r in write.items() if name != "heartbeat"]
        self._controls += table.settings.values()
        self._misses = dict.fromkeys(map(self._at, self._controls), 0)  # until each is first read
        self.switches: Sequence[Switch] = self._switches()
        self.reset: Sequence[Step] = self._steps(table.sequences.get("reset", ()))

    def _at(self, register: Register, address: int | None = None) -> Location:
        address = register.address if address is None else address
        return Location(self._port_of(register), register.table, address)

    def _locations(self, registers: Iterable[Register]) -> list[Location]:
        return [self._at(r, address) for r in registers for address in r.addresses]

    async def _fetch(self, location: Location, size: int) -> list[int]:
        words = await location.read(size)
        port, space, start = location
        for address, word in enumerate(words, start):
            self._words[port, space, address] = word
        return words

    def _held(self, register: Register) -> list[int] | None:
        """Its registers as last read."""
        port, space = self._port_of(register), register.table
        try:
            return [self._words[port, space, address] for address in register.addresses]
        except KeyError:
            return None

    def _scaled(self, register: Register) -> Register | None:
        """With its scale factor as last read, or None if that is no power of ten."""
        if register.scale_factor is None:
            return register
        word = self._words.get(self._at(register, register.scale_factor), 0x8000)
        power = word - 0x10000 * (word >= 0x8000)
        scale = register.scale * 10.0**power if abs(power) <= MAX_SCALE else None
        return None if scale is None else register.model_copy(update={"scale": scale})

    def _value(self, name: ReadName) -> float | None:
        if (register := self._table.read.get(name)) is None:
            return None
        scaled, words = self._scaled(register), self._held(register)
        return None if scaled is None or words is None else scaled.decode(words)

    def _flag(self, register: Register | None) -> bool | None:
        words = None if register is None else self._held(register)
        return None if register is None or words is None else register.flag(words)

    async def discover(self) -> None:
        self._words.clear()
        self.writer.forget()
        self._read_back_s = -inf

    async def _read_controls(self, registers: Iterable[Register]) -> None:
        """Some devices refuse to show a command register, and some keep silent about it."""
        for register in registers:
            location = self._at(register)
            if self._misses.get(location, 0) < READ_BACK_TRIES:
                try:
                    self.writer.saw(location, await self._fetch(location, register.size))
                    self._misses.pop(location, None)
                except DeviceError as error:
                    if isinstance(error, Rejected):  # that costs no time, and may pass
                        continue
                    if location in self._misses:
                        self._misses[location] += 1
                    elif location.port is self._converter:
                        raise

    async def _read_polled(self) -> DeviceError | None:
        """Returns the cause if only the BMS could not be read."""
        bms_error = None
        for location, size in self._polled:
            if location.port is self._converter:
                await self._fetch(location, size)
            elif bms_error is None:
                try:
                    await self._fetch(location, size)
                except DeviceError as error:
                    bms_error = error
        return bms_error

    async def poll(self, now_s: float, *, controls: bool = False) -> Sample:
        # A scale factor may change between two requests, so it must read the same twice.
        for _ in range(3):
            factors = [self._words.get(location) for location in self._factors]
            bms_error = await self._read_polled()
            if factors == [self._words.get(location) for location in self._factors]:
                break
        else:
            raise DeviceError("changes its scale factors faster than they can be read")
        sample = self._sample()
        if now_s >= self._read_back_s:
            await self._read_controls(self._controls)
            self._read_back_s = now_s + READ_BACK_S
        elif controls and self._power is not None:
            await self._read_controls([self._power])
        if (power := self._power and self._scaled(self._power)) is not None:
            per_count_w = self.ratings.power_w / 100 if "power_pct" in self._table.write else 1.0
            if power.step * per_count_w != self.ratings.step_w:
                self.ratings = replace(self.ratings, step_w=power.step * per_count_w)
        return sample if bms_error is None else without_bms(sample, bms_error)

    def _sample(self) -> Sample:
        table, value = self._table, self._value
        power_w, soc_pct, stored_wh = value("power_w"), value("soc_pct"), value("stored_wh")
        if power_w and self._flag(table.read.get("charging")):
            power_w = -abs(power_w)
        if soc_pct is None and stored_wh is not None and self.ratings.energy_wh:
            # A new battery holds a little more than its nameplate says.
            share = stored_wh / self.ratings.energy_wh
            soc_pct = 100 * (min(share, 1.0) if share < 1.25 else share)
        faults, warnings = self._raised(table.faults), self._raised(table.warnings)
        fault = f"reports a fault: {faults}" if faults else ""
        if not fault and self._flag(table.read.get("fault")):
            fault = f"reports fault code {value('fault') or 0:.0f}"
        return Sample(
            Reading(power_w, value("reactive_var"), value("voltage_v"), value("frequency_hz")),
            soc_pct=soc_pct,
            available_w=value("available_w"),
            charge_max_w=self._limit_w("charge_max_w", "charge_max_a"),
            discharge_max_w=self._limit_w("discharge_max_w", "discharge_max_a"),
            running=not (fault or self._flag(table.read.get("stopped"))),
            local=bool(self._flag(table.read.get("local"))),
            sleeping=self._inverter and power_w is None and not fault,
            heartbeat=value("heartbeat"),
            power_step_w=(self._scaled(table.read["power_w"]) or table.read["power_w"]).step,
            fault=fault or (warnings and f"reports a warning: {warnings}"),
            details={n: x for n in self._details if (x := value(n)) is not None},
        )

    def _raised(self, alarms: Mapping[str, Register]) -> str:
        return ", ".join(name for name, register in alarms.items() if self._flag(register))

    def _limit_w(self, power: ReadName, current: ReadName) -> float | None:
        if power not in self._table.read and current not in self._table.read:
            return None
        limit_a, volts = self._value(current), self._value("dc_voltage_v")
        limits_w = [self._value(power), limit_a * volts if limit_a is not None and volts else None]
        return min((abs(limit_w) for limit_w in limits_w if limit_w is not None), default=None)

    def _write(self, register: Register, value: float, use: Use) -> Write:
        if (scaled := self._scaled(register)) is None:
            raise ValueError(f"register {register.scale_factor} gives no scale factor")
        return Write(self._at(register), scaled.encode(value, down=value > 0), use)

    def _writes(self, use: Use, values: Mapping[WriteName, float]) -> list[Write]:
        writes = [
            self._write(control, value, Use.PULSE if control.repeat else use)
            for name, value in values.items()
            if (control := self._table.write.get(name)) is not None
        ]
        return sorted(writes, key=lambda w: w.location.address) if len(writes) > 1 else writes

    def _enable(self) -> list[Write]:
        if (enable := self._table.write.get("enable")) is None:
            return []
        (write,) = self._writes(Use.ENABLE, {"enable": enable.on})
        return [write._replace(off=enable.encode(enable.off))]

    def for_power(self, command: Command) -> list[Write]:
        power_w, per_pct_w = command.power_w, self.ratings.power_w / 100
        writes = [self._write(s, s.value, Use.SETTING) for s in self._table.settings.values()]
        timing: dict[WriteName, float] = {
            "fallback_w": command.fallback_w,
            "fallback_pct": command.fallback_w / per_pct_w,
            "reversion_s": command.timeout_s,
        }
        writes += self._writes(Use.SETTING, timing)
        if (way := self._table.write.get("direction")) is not None:
            code = way.discharge if power_w > 0 else way.charge if power_w < 0 else way.idle
            turn = [] if code is None else self._writes(Use.SETTING, {"direction": code})
            if turn and not self.writer.holds(turn[0]):
                # Through zero, or for a moment it would give the old size in the new direction.
                writes += self._writes(Use.PULSE, {"power_w": 0, "power_pct": 0})
            writes, power_w = writes + turn, abs(power_w)
        writes += self._writes(Use.SETPOINT, {"power_w": power_w, "power_pct": power_w / per_pct_w})
        return writes + self._enable()

    def for_var(self, command: Command) -> list[Write]:
        return self._writes(Use.SETPOINT, {"reactive_var": command.var or 0.0})

    def for_heartbeat(self, count: int) -> list[Write]:
        if (beat := self._table.write.get("heartbeat")) is None:
            return []
        wrap = beat.wrap or (1 if beat.table == "coil" else HEARTBEAT_WRAP)
        number = beat.values[count % len(beat.values)] if beat.values else count % (wrap + 1)
        return [self._write(beat, number, Use.PULSE)]

    def _switches(self) -> list[Switch]:
        table, run = self._table, self._table.write.get("run")

        def closed() -> bool | None:
            stopped = self._flag(table.read.get("stopped"))
            words = run and self._held(run)
            number = run.decode(words) if run and words else None
            if stopped or (run and number == run.off):
                return False
            return True if stopped is False or (run and number == run.on) else None

        if run is not None:
            stop, start = ([self._setting(run, value)] for value in (run.off, run.on))
        elif "stop" in table.sequences:
            stop, start = (
                self._steps(table.sequences["stop"]),
                self._steps(table.sequences["start"]),
            )
        else:
            return []
        return [Switch("run", closed, stop, start)]

    def _setting(self, register: Register, value: float) -> Step:
        async def attempt() -> bool:
            try:
                write = self._write(register, value, Use.PULSE)
            except ValueError as error:
                raise DeviceError(str(error)) from None
            await self.writer.send([write])
            return True

        return Step(attempt)

    def _waiting(self, step: SequenceStep) -> Step:
        flag = step.model_copy(update={"values": step.until})

        async def attempt() -> bool:
            return bool(flag.flag(await self._fetch(self._at(step), step.size)))

        return Step(attempt, f"register {step.address}", step.wait_s or UNTIL_S)

    def _steps(self, sequence: Iterable[SequenceStep]) -> list[Step]:
        steps, written = [], set()
        for step in sequence:
            if step.value is None:
                steps.append(self._waiting(step))
                continue
            write, pause_s = self._setting(step, step.value), step.wait_s or 0.0
            releases = step.value == 0 and self._at(step) in written
            steps.append(replace(write, pause_s=pause_s, releases=releases))
            written.add(self._at(step))
        return steps

    async def read_switches(self) -> None:
        if (run := self._table.write.get("run")) is not None:
            await self._read_controls([run])
        if (stopped := self._table.read.get("stopped")) is not None:
            with suppress(DeviceError):  # it may be in a BMS, for which a stop never waits
                await self._fetch(self._at(stopped), stopped.size)

    async def pass_down(self, settings: InverterSettings) -> dict[Feature, str]:
        asked = (f for f in Feature if getattr(settings, f.name.lower()) is not None)
        return dict.fromkeys(asked, "a register table has no place for them")


def _requests(locations: Iterable[Location]) -> list[Request]:
    """Neighbours are read in one request."""
    addresses: dict[Location, set[int]] = {}
    for location in locations:
        addresses.setdefault(location._replace(address=0), set()).add(location.address)
    return [
        (origin._replace(address=address), len(words))
        for origin, wanted in addresses.items()
        for address, words in joined([(address, [0]) for address in sorted(wanted)])
    ]
