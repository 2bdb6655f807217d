"""What the fleet needs of a device, whatever its registers look like."""

from dataclasses import dataclass, field
from typing import Protocol

from dpmc.core.inverter_settings import Feature, InverterSettings
from dpmc.core.signals import Reading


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
    autonomous: bool = False  # one of its own grid functions is setting its power
    throttled: bool | None = None  # it says that a limit holds it back; None if it does not say
    power_step_w: float = 0.0  # resolution of the power reading
    fault: str = ""
    riding: frozenset[str] | None = None  # as in InverterStatus
    tripped: frozenset[str] | None = None
    details: dict[str, float] = field(default_factory=dict)


@dataclass(frozen=True, slots=True)
class Command:
    """All that one unit is told."""

    power_w: float  # an inverter's limit or a battery's setpoint
    fallback_w: float  # what takes its place when the timeout runs out
    timeout_s: int  # 0 is never
    var: float | None = None
    var_timeout_s: int = 0
    run: bool = True  # energized and connected

    def moves_power(self, last: "Command | None") -> bool:
        """Whether the active power registers must be written to get from `last` to this."""
        mine = self.power_w, self.fallback_w, self.timeout_s
        return last is None or mine != (last.power_w, last.fallback_w, last.timeout_s)


class Driver(Protocol):
    """Every call may raise DeviceError."""

    ratings: Ratings

    async def discover(self) -> None:
        """Learn the device afresh: it may have restarted, or been replaced."""

    async def poll(self) -> Sample:
        """Read the measurements."""

    async def command(self, command: Command, last: Command | None) -> None:
        """Write what differs from `last`; with None, write everything and restart the timers."""

    async def pass_down(self, settings: InverterSettings) -> dict[Feature, str]:
        """Store the settings. Returns the cause for each feature that it would not take."""
