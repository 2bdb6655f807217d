"""What the fleet needs of a device, whatever its registers look like."""

from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

from dpmc.core.inverter_settings import Feature, InverterSettings
from dpmc.core.signals import Reading
from dpmc.equipment.writer import Write, Writer


@dataclass(frozen=True, slots=True)
class Ratings:
    """What a unit can do. Powers are magnitudes."""

    power_w: float = 0.0  # generation or discharge
    charge_w: float = 0.0
    energy_wh: float = 0.0
    inject_var: float = 0.0  # both are 0 if it takes no reactive command
    absorb_var: float = 0.0
    apparent_va: float = 0.0
    step_w: float = 0.0  # resolution of its power command
    commandable: bool = False
    has_timer: bool = False  # we can set its reversion timeout
    sets_fallback: bool = False  # and the limit that it then reverts to
    features: frozenset[Feature] | None = None  # None until the device has been seen


@dataclass(slots=True)
class Sample:
    """One poll. It is never changed once it is handed over, so any thread may read it."""

    reading: Reading = field(default_factory=Reading)
    soc_pct: float | None = None
    available_w: float | None = None
    limit_w: float | None = None  # the limit that an inverter says is in force
    charge_max_w: float | None = None
    discharge_max_w: float | None = None
    running: bool = True  # false for a battery that could not follow a command
    local: bool = False  # somebody at the unit has control of it
    sleeping: bool = False  # an inverter says that it has no sun
    heartbeat: float | None = None  # a number that the device keeps moving
    autonomous: bool = False  # one of its own grid functions is setting its power
    throttled: bool | None = None  # it says that a limit holds it back; None if it does not say
    power_step_w: float = 0.0  # resolution of the power reading
    fault: str = ""
    riding: frozenset[str] | None = None  # as in InverterStatus
    tripped: frozenset[str] | None = None
    details: dict[str, float] = field(default_factory=dict)


def without_bms(sample: Sample, error: Exception) -> Sample:
    """A converter that still answers is rested, which is better than letting its command lapse."""
    sample.soc_pct = sample.heartbeat = None
    sample.fault = f"has a BMS that cannot be read: {error}"
    return sample


class Command(NamedTuple):
    """All that one unit is told."""

    power_w: float  # an inverter's limit or a battery's setpoint
    fallback_w: float  # what takes its place when the timeout runs out
    timeout_s: int  # 0 is never
    var: float | None = None
    var_timeout_s: int = 0
    run: bool = True  # energized and connected
    isolate: bool = False  # not only stopped, but disconnected

    def moves_power(self, last: "Command | None") -> bool:
        """Whether the active power registers must be written to get from `last` to this."""
        mine = self.power_w, self.fallback_w, self.timeout_s
        return last is None or mine != (last.power_w, last.fallback_w, last.timeout_s)


@dataclass(frozen=True, slots=True)
class Step:
    """Part of a sequence. It is tried at each tick until it returns true."""

    attempt: Callable[[], Awaitable[bool]]
    awaits: str = ""  # what it waits for, if it is not a write
    within_s: float = 0.0
    pause_s: float = 0.0  # after it
    releases: bool = False  # it ends a pulse, so it is due even if the rest is given up


@dataclass(frozen=True, slots=True)
class Switch:
    """One of the ways in which a unit is stopped and started."""

    name: str
    closed: Callable[[], bool | None]  # as last read; None if the device does not say
    stop: Sequence[Step]
    start: Sequence[Step]
    isolates: bool = False  # opened only to disconnect, and never under load
    # The unit is off for another cause, and closing this switch later would start it.
    idle: Callable[[], bool] = lambda: False


class Driver(Protocol):
    """Every call may raise DeviceError."""

    ratings: Ratings
    writer: Writer
    switches: Sequence[Switch]  # in the order of stopping
    reset: Sequence[Step]  # clears latched faults

    async def discover(self) -> None:
        """Learn the device afresh: it may have restarted, or been replaced."""

    async def poll(self, now_s: float, *, controls: bool = False) -> Sample:
        """Read the measurements, and the controls in their turn or if asked."""

    async def read_switches(self) -> None:
        """Bring what the switches say up to date."""

    def for_power(self, command: Command) -> list[Write]:
        """An inverter's limit or a battery's setpoint. ValueError if it does not fit."""

    def for_var(self, command: Command) -> list[Write]:
        """Reactive power, or its release to the device's own functions."""

    def for_heartbeat(self, count: int) -> list[Write]:
        """Nothing, if it takes none."""

    async def pass_down(self, settings: InverterSettings) -> dict[Feature, str]:
        """Store the settings. Returns the cause for each feature that it would not take."""
