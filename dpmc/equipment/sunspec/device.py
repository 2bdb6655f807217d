"""The driver for any SunSpec inverter, battery or meter."""

from collections import deque
from collections.abc import Container, Sequence
from contextlib import suppress
from dataclasses import replace

from dpmc.core.inverter_settings import Feature, InverterSettings
from dpmc.equipment.driver import Command, Ratings, Sample, Step, Switch, without_bms
from dpmc.equipment.link import DeviceError, Port, Rejected
from dpmc.equipment.sunspec import operation, readings
from dpmc.equipment.sunspec.block import END, Block
from dpmc.equipment.sunspec.controls import Controls
from dpmc.equipment.sunspec.discovery import (
    DeviceMap,
    MapChanged,
    bases_for,
    discover,
    find_base,
    refresh,
)
from dpmc.equipment.sunspec.pass_down import pass_down
from dpmc.equipment.sunspec.settings import models_for
from dpmc.equipment.writer import Location, Write, Writer
from dpmc.site.devices import Device

SLOW_GAP_S = 2.0  # ratings and controls are read one model at a time, this far apart
RETRY_S = 60.0  # and so is a part of the map that could not be read
_SLOW_MODELS = (704, 123, 124, 703, 702, 121, 120, 122)
_UNIT_MODELS = {*readings.INVERTER_MODELS, *readings.STORAGE_MODELS, *_SLOW_MODELS, 715}


class SunSpecDevice:
    """Uses the 7xx models where the device has both families."""

    def __init__(self, device: Device, port: Port, bms: Port | None, assumed: Ratings) -> None:
        self.ratings = self._assumed = assumed
        self.writer = Writer(device.write_enable)
        self.switches: Sequence[Switch] = ()
        self.reset: Sequence[Step] = ()
        self._device = device
        self._port = port
        self._bms = bms
        self._bases = {port: bases_for(device.sunspec_base)}
        if bms is not None:
            self._bases[bms] = list(dict.fromkeys(self._bases[port] + bases_for(None)))
        self._found = self._storage = DeviceMap(port, 0)
        self._controls = Controls(self._found, assumed, False)
        self._polled: list[tuple[Block, int]] = []
        self._features: frozenset[Feature] = frozenset()
        self._slow: deque[Block] = deque()
        self._slow_due_s: float | None = None
        self._retry_s = 0.0

    async def discover(self) -> None:
        role = self._device.role
        ac_models = readings.METER_MODELS if role == "meter" else readings.INVERTER_MODELS
        found = storage = await self._map(
            self._port, ac_models if role == "meter" else _UNIT_MODELS
        )
        if self._bms is not None:
            try:
                storage = await self._map(self._bms, readings.STORAGE_MODELS)
            except DeviceError as error:
                raise DeviceError(f"has a BMS that cannot be read: {error}") from None
        polled = [found.find(*ac_models)]
        if role == "battery":
            polled += readings.storage_models(storage) or [None]
        elif self._device.reports_available:
            polled.append(found.find(122))
        if None in polled:
            needed = role if polled[0] is None else "storage" if role == "battery" else "status"
            raise DeviceError(f"has no SunSpec {needed.replace('battery', 'inverter')} model")
        polled.append(found.find(715))
        self._found, self._storage = found, storage
        self._polled = [(block, block.span(readings.POLLED[block.id])) for block in polled if block]
        self._slow = deque(b for m in _SLOW_MODELS if (b := found.find(m)))
        self._slow_due_s = None
        self.switches = operation.switches(found, storage)
        self.reset = operation.reset(found, storage)
        present = {model_id for model_id, _, _ in found.headers}
        self._features = frozenset(feature for feature in Feature if models_for(feature, present))
        self._rate()
        self.writer.forget()
        for block in found.blocks:
            self._tell_writer(block, block.words)

    async def _map(self, port: Port, wanted: Container[int]) -> DeviceMap:
        base = await find_base(port, self._bases[port])
        return await discover(port, base, wanted, self._device.ignore_points)

    def _rate(self) -> None:
        battery, rated = self._device.role == "battery", self._found
        if self._storage is not rated:
            rated = replace(rated, blocks=self._storage.blocks + rated.blocks)
        nameplate = readings.nameplate(rated, self._assumed, battery)
        self._controls = Controls(self._found, nameplate, battery)
        self.ratings = replace(self._controls.ratings, features=self._features)

    def _tell_writer(self, block: Block, words: list[int]) -> None:
        if block is self._controls.power or block is self._controls.var:
            for point in block.points.values():
                held = words[point.offset : point.offset + point.size]
                if point.writable and tuple(held) != point.missing:
                    location = Location(self._port, "holding", block.address + point.offset)
                    self.writer.saw(location, held)

    async def _read_slow(self, block: Block) -> None:
        with suppress(Rejected):  # the measurements matter more
            before = list(block.words)
            self._tell_writer(block, await refresh(self._port, block, sticky=True))
            if changed := block.words != before:  # with new scales, our numbers mean something else
                self.writer.undone |= block.scales_differ(block.words, before)
            if changed or block in (self._controls.power, self._controls.var):
                self._rate()

    async def _look_further(self) -> None:
        for address in self._found.retries:
            try:
                model_id, _ = await self._port.read(address, 2)
            except DeviceError:
                continue
            if model_id != END:
                raise MapChanged("shows more of its register map than it did")

    async def poll(self, now_s: float, *, controls: bool = False) -> Sample:
        if self._slow_due_s is None:
            self._slow_due_s, self._retry_s = now_s + SLOW_GAP_S, now_s + RETRY_S
        elif self._slow and now_s >= self._slow_due_s:
            self._slow_due_s = now_s + SLOW_GAP_S
            self._slow.rotate(-1)
            await self._read_slow(self._slow[-1])
        if controls and self._controls.power is not None:
            await self._read_slow(self._controls.power)
        if now_s >= self._retry_s:
            self._retry_s = now_s + RETRY_S
            await self._look_further()
        bms_error = None
        for block, size in reversed(self._polled):  # power last, so that it is the freshest
            port = self._storage.port if block.id in readings.STORAGE_MODELS else self._port
            try:
                await refresh(port, block, size)
            except DeviceError as error:
                if port is self._port or isinstance(error, MapChanged):
                    raise
                bms_error = error
        sample = readings.measure(self._polled[0][0])
        sample.limit_w = self._controls.limit_w()
        if sample.riding is None and (status := self._found.find(122)) is not None:
            sample.riding = readings.disturbances(status, "RtSt")
        for block, _ in self._polled[1:]:
            if block.id == 122:
                sample.available_w = block.get("WAval")
            elif block.id == 715:
                readings.add_control_state(sample, block)
            else:
                readings.add_storage(sample, block)
        return sample if bms_error is None else without_bms(sample, bms_error)

    async def read_switches(self) -> None:
        for block in operation.switch_models(self._found):
            await refresh(self._port, block, sticky=block.id in _SLOW_MODELS)

    def for_power(self, command: Command) -> list[Write]:
        return self._controls.for_power(command)

    def for_var(self, command: Command) -> list[Write]:
        return self._controls.for_var(command)

    def for_heartbeat(self, count: int) -> list[Write]:
        return operation.heartbeats(self._found, self._storage, count)

    async def pass_down(self, settings: InverterSettings) -> dict[Feature, str]:
        return await pass_down(self._port, self._found, settings)
