"""The driver for equipment that a register table describes."""

from dataclasses import replace

from dpmc.core.inverter_settings import Feature, InverterSettings
from dpmc.core.signals import Reading
from dpmc.equipment.driver import Command, Ratings, Sample
from dpmc.equipment.link import DeviceError, Port, joined
from point_maps.register_table import RegisterTable, WriteName


class TableDevice:
    """Reads and writes only the registers that the table lists: a gap may be refused."""

    def __init__(self, table: RegisterTable, port: Port, assumed: Ratings) -> None:
        self._table = table
        self._port = port
        self._var_held = False
        self._running: bool | None = None
        write = table.write
        var = assumed.inject_var if "reactive_var" in write else 0.0
        step = table.power.step if table.power else 0.0
        self.ratings = replace(
            assumed,
            inject_var=var,
            absorb_var=var,
            step_w=step * assumed.power_w / 100 if "power_pct" in write else step,
            commandable=table.power is not None,
            has_timer="reversion_s" in write,
            sets_fallback="fallback_w" in write or "fallback_pct" in write,
            features=frozenset(),
        )
        self._requests = [
            (kind, address, len(words))
            for kind in ("holding", "input")
            for address, words in joined(
                sorted((r.address, [0] * r.size) for r in table.read.values() if r.table == kind)
            )
        ]

    async def discover(self) -> None:
        self._running = None

    async def poll(self) -> Sample:
        words: dict[tuple[str, int], int] = {}
        for kind, address, size in self._requests:
            reply = await self._port.read(address, size, inputs=kind == "input")
            words.update(((kind, address + offset), word) for offset, word in enumerate(reply))
        value = {
            name: r.decode([words[r.table, r.address + offset] for offset in range(r.size)])
            for name, r in self._table.read.items()
        }.get
        code, charge_w, discharge_w = (
            value("fault"),
            value("charge_max_w"),
            value("discharge_max_w"),
        )
        return Sample(
            Reading(
                value("power_w"), value("reactive_var"), value("voltage_v"), value("frequency_hz")
            ),
            soc_pct=value("soc_pct"),
            available_w=value("available_w"),
            charge_max_w=None if charge_w is None else abs(charge_w),
            discharge_max_w=None if discharge_w is None else abs(discharge_w),
            running=not code,
            power_step_w=self._table.read["power_w"].step,
            fault=f"reports fault code {code:.0f}" if code else "",
        )

    async def command(self, command: Command, last: Command | None) -> None:
        write, per_pct_w = self._table.write, self.ratings.power_w / 100
        values: dict[WriteName, float] = {
            "power_w": command.power_w,
            "power_pct": command.power_w / per_pct_w,
            "fallback_w": command.fallback_w,
            "fallback_pct": command.fallback_w / per_pct_w,
            "reversion_s": command.timeout_s,
        }
        if command.var is not None or self._var_held:
            self._var_held = True
            values["reactive_var"] = command.var or 0.0
        try:
            pieces = sorted(
                (write[name].address, write[name].encode(value, down=value > 0))
                for name, value in values.items()
                if name in write
            )
            pieces += self._switch("enable", True)
            if not command.run:
                self._running = False
                pieces = self._switch("run", False) + pieces
            elif not self._running:
                pieces += self._switch("run", True)
        except ValueError as error:
            raise DeviceError(str(error)) from None
        await self._port.write_all(pieces)
        self._var_held, self._running = command.var is not None, command.run

    async def pass_down(self, settings: InverterSettings) -> dict[Feature, str]:
        asked = (f for f in Feature if getattr(settings, f.name.lower()) is not None)
        return dict.fromkeys(asked, "a register table has no place for them")

    def _switch(self, name: WriteName, on: bool) -> list[tuple[int, list[int]]]:
        register = self._table.write.get(name)
        if register is None:
            return []
        return [(register.address, register.encode(register.on if on else register.off))]
