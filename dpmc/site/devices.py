"""The site file's [[devices]] tables and its [equipment] table."""

from collections.abc import Hashable
from functools import cached_property
from ipaddress import ip_address
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, PlainValidator, ValidationInfo, model_validator

from dpmc.site.ratings import LEAST_RATING
from dpmc.site.table import Address, Percent, SitePath, Table, parse_address
from point_maps.register_table import RegisterTable, load_register_table, shipped_tables

MODBUS_PORT = 502
MAX_DEVICES = 2000

Role = Literal["inverter", "battery", "meter"]
Place = Literal["pcc", "pv", "storage"]

_KEYS_BY_ROLE = {
    "measures": ("meter",),
    "multiplier": ("meter",),
    "ct_ratio": ("meter",),
    "vt_ratio": ("meter",),
    "write_enable": ("inverter", "battery"),
    "least_limit_pct": ("inverter",),
    "bms_address": ("battery",),
    "bms_unit_id": ("battery",),
    "rating_mw": ("inverter", "battery"),
    "energy_mwh": ("battery",),
    "own_timeout_s": ("inverter", "battery"),
    "own_fallback_pct": ("inverter",),
    "reports_available": ("inverter",),
}
_SERIAL_KEYS = ("baud", "parity", "stop_bits")
_TCP_KEYS = ("own_connection", "rtu_over_tcp", "connect_delay_s")
_SUNSPEC_KEYS = ("sunspec_base", "ignore_points")


def modbus_address(text: object) -> Address:
    """An IP address, with Modbus's own port unless another is given."""
    try:
        return Address(str(ip_address(text.strip() if isinstance(text, str) else "")), MODBUS_PORT)
    except ValueError:
        pass
    try:
        address = parse_address(text)
        if address.port:
            return address
    except ValueError:
        pass
    raise ValueError('must be an IP address, or one with a port, as "192.0.2.10:502"')


def _own_or_shipped(path: Path) -> Path:
    """A name with no suffix is that of a table which comes with dpmc, unless such a file exists."""
    if path.suffix or path.is_file():
        return path
    shipped = shipped_tables()
    if path.name not in shipped:
        raise ValueError(f"is no file, and none of dpmc's own tables: {', '.join(shipped)}")
    return shipped[path.name]


ModbusAddress = Annotated[Address, PlainValidator(modbus_address)]
PointName = Annotated[str, Field(pattern=r"^[0-9]{1,5}\.\w{1,40}$")]


class Device(Table):
    """One piece of equipment, on Modbus TCP or RTU."""

    name: str = Field(min_length=1, max_length=60, description="Shown in alarms; unique")
    role: Role = Field(description="PV inverter, battery with its own inverter, or meter")
    address: ModbusAddress | None = Field(
        None, description="Modbus TCP: IP address, and port if it is not 502"
    )
    serial: SitePath | None = Field(None, description="Modbus RTU: the serial port")
    unit_id: int = Field(1, ge=0, le=255, description="Modbus unit number")
    baud: int = Field(9600, ge=1200, le=1_000_000, description="Speed of the serial line")
    parity: Literal["none", "even", "odd"] = Field("none", description="Of the serial line")
    stop_bits: Literal[1, 2] = Field(1, description="Of the serial line")
    own_connection: bool = Field(
        False, description="Do not share a TCP connection with other devices at this address"
    )
    rtu_over_tcp: bool = Field(False, description="The address is a plain serial converter")
    registers: Annotated[SitePath, AfterValidator(_own_or_shipped)] | None = Field(
        None, description="Not SunSpec: a register table's file, or the name of one of dpmc's own"
    )
    rating_mw: float | None = Field(
        None,
        ge=LEAST_RATING,
        le=10_000,
        description="AC rating until the device gives its own; if unset, an equal share",
    )
    energy_mwh: float | None = Field(
        None,
        ge=LEAST_RATING,
        le=100_000,
        description="A battery's energy until it gives its own; if unset, an equal share",
    )
    measures: Place | None = Field(None, description="Where a meter sits; several add up")
    multiplier: float = Field(
        1, ge=-1e6, le=1e6, description="Factor on a meter's power; -1 if it counts import positive"
    )
    own_timeout_s: float | None = Field(
        None, ge=1, le=3600, description="A fixed command timeout, set in the device itself"
    )
    own_fallback_pct: Percent = Field(
        100, description="The limit that an inverter reverts to, where Modbus cannot set it"
    )
    reports_available: bool = Field(
        False, description="The inverter's available power (model 122) is known to be true"
    )
    ct_ratio: float = Field(
        1, ge=1e-6, le=1e6, description="Factor on a meter's current, power and energy"
    )
    vt_ratio: float = Field(
        1, ge=1e-6, le=1e6, description="Factor on a meter's voltage, power and energy"
    )
    var_sign: Literal[1, -1] = Field(
        1, description="-1 if its vars have the wrong sign once its watts are right"
    )
    write_enable: Literal["once", "always", "edge"] = Field(
        "once",
        description='"always" repeats enables, modes and timers with each value; "edge" takes the '
        "enable from 0 to 1 after each",
    )
    least_limit_pct: Percent = Field(
        0, description="An inverter goes to standby under this limit, so it gets this much or 0"
    )
    connect_delay_s: float = Field(
        0, ge=0, le=30, description="Wait after connecting, before the first request"
    )
    sunspec_base: int | None = Field(
        None, ge=0, le=65530, description="Where its SunSpec map starts, if not 40000, 0 or 50000"
    )
    ignore_points: list[PointName] = Field(
        [], max_length=50, description='SunSpec points that read wrongly, as "802.WChaRteMax"'
    )
    bms_address: ModbusAddress | None = Field(
        None, description="Modbus TCP address of a battery's BMS, if it is not its converter's"
    )
    bms_unit_id: int | None = Field(
        None, ge=0, le=255, description="Unit number of a battery's BMS, if not its converter's"
    )

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if not self.name.isprintable() or self.name != self.name.strip():
            raise ValueError("name must be printable, with no space at either end")
        if (self.address is None) == (self.serial is None):
            raise ValueError("give either address or serial")
        for key in sorted(self.model_fields_set):
            if self.role not in _KEYS_BY_ROLE.get(key, (self.role,)):
                raise ValueError(f'{key} does not apply to role "{self.role}"')
            if key in (_TCP_KEYS if self.serial else _SERIAL_KEYS):
                raise ValueError(f"{key} needs {'address' if self.serial else 'serial'}")
            if key in _SUNSPEC_KEYS and self.registers is not None:
                raise ValueError(f"{key} does not apply to a device with a register table")
        if (self.serial or self.rtu_over_tcp) and not 1 <= self.unit_id <= 247:
            raise ValueError("unit_id must be 1 to 247 on a serial line")
        if self.role == "meter" and self.measures is None:
            raise ValueError('a meter needs measures = "pcc", "pv" or "storage"')
        if not self.multiplier:
            raise ValueError("multiplier must not be 0")
        if self.registers is not None and self.role != "meter" and self.rating_mw is None:
            raise ValueError("a device with a register table needs rating_mw")
        table = self.register_table
        if table and any(register.bms for register in table.registers()) != (self.bms is not None):
            raise ValueError(
                "a table with bms = true needs bms_address or bms_unit_id, and they need it"
            )
        return self

    @cached_property
    def register_table(self) -> RegisterTable | None:
        """Read once, with the site file, so that a takeover does not depend on the file."""
        return load_register_table(self.registers, self.role) if self.registers else None

    @property
    def bms(self) -> "Device | None":
        """Where a battery's BMS answers, if that is apart from its converter."""
        if self.bms_address is None and self.bms_unit_id is None:
            return None
        keys: dict[str, object] = {"bms_address": None, "bms_unit_id": None}
        if self.bms_unit_id is not None:
            keys["unit_id"] = self.bms_unit_id
        if self.bms_address not in (None, self.address):
            keys |= {"address": self.bms_address, "serial": None, "rtu_over_tcp": False}
        return self.model_copy(update=keys)

    @property
    def watts_ratio(self) -> float:
        """The plant's watts for each that a meter shows."""
        return self.multiplier * self.ct_ratio * self.vt_ratio

    @property
    def endpoint(self) -> str:
        """The address or the serial port."""
        return str(self.address or self.serial)

    @property
    def line(self) -> Hashable:
        """What all devices at one endpoint must agree on."""
        return self.baud, self.parity, self.stop_bits, self.rtu_over_tcp


class Equipment(Table):
    """What holds for all the [[devices]]."""

    monitor_only: bool = Field(False, description="Compute everything and write nothing")
    trials: bool = Field(
        False, description="Dip the limit of an inverter that seems stuck below it, to find out"
    )
    reversion_s: int = Field(
        30,
        ge=2,
        le=3600,
        description="A discharge command lapses after this; a PV limit after 1.5 times as long, "
        "a charge command after twice",
    )
    fallback_pct: Percent = Field(
        100, description="Most PV once commands have lapsed, as a share of the export limit"
    )
    timeout_s: float = Field(0.5, ge=0.02, le=30, description="Wait for each Modbus reply")
    stale_s: float | None = Field(
        None, ge=0.1, le=300, description="An older reading is unknown; if unset, three ticks"
    )
    startup_s: float = Field(
        10, ge=0, le=120, description="Longest wait for the devices at start-up"
    )

    def stale_after_s(self, tick_s: float) -> float:
        """The age at which a reading no longer counts."""
        return self.stale_s or max(3 * tick_s, tick_s + 2 * self.timeout_s)


def marked_keys(table: Table) -> dict[str, object]:
    """The keys that tell one run's equipment from another's. A stored mark must outlive an
    upgrade, so a key that came after the first release counts only where it is given."""
    keys = dict(table)
    names = list(keys)
    last = names.index("reports_available" if isinstance(table, Device) else "startup_s")
    for name in set(names[last + 1 :]) - table.model_fields_set:
        del keys[name]
    if "trials" in keys and "trials" not in table.model_fields_set:
        keys["trials"] = True  # its default in the first release
    return keys


def _fits_site(equipment: Equipment, info: ValidationInfo) -> Equipment:
    devices: list[Device] = info.data.get("devices", [])
    if len(devices) > MAX_DEVICES:
        raise ValueError(f"a site may have at most {MAX_DEVICES} devices")
    names: set[str] = set()
    units: dict[tuple[str, int, bool], Device] = {}
    lines: dict[str, Device] = {}
    for device in devices:
        if device.name in names:
            raise ValueError(f"two devices are named {device.name}")
        names.add(device.name)
        # An inverter may show a meter in its own map, but two of a kind would count twice.
        twin = units.setdefault((device.endpoint, device.unit_id, device.role == "meter"), device)
        if twin is not device:
            raise ValueError(
                f"{twin.name} and {device.name} are both unit {device.unit_id} at {device.endpoint}"
            )
        first = lines.setdefault(device.endpoint, device)
        if first.line != device.line:
            raise ValueError(
                f"{first.name} and {device.name} share {device.endpoint} "
                "but differ in baud, parity, stop_bits or rtu_over_tcp"
            )
    if devices and (control := info.data.get("control")) is not None:
        if equipment.reversion_s < 6 * control.tick_s:
            raise ValueError("reversion_s must be at least six times control.tick_s")
        if equipment.stale_after_s(control.tick_s) < 2 * control.tick_s:
            raise ValueError("stale_s must be at least twice control.tick_s")
    return equipment


# It follows `devices` and `control` in the site, so that it can check them all together.
SiteEquipment = Annotated[Equipment, AfterValidator(_fits_site), Field(validate_default=True)]
