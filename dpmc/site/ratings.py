"""The tables that describe the plant itself."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from dpmc.site.table import Percent, Table

# Above any real plant, so a larger figure is a slip of the unit.
Megawatts = Annotated[float, Field(gt=0, le=10_000)]
Efficiency = Annotated[float, Field(ge=0.1, le=1)]


class Pv(Table):
    """All the PV inverters together."""

    power_mw: Megawatts = Field(description="AC rating")


class Storage(Table):
    """All the batteries together. Power is on the AC side."""

    discharge_mw: Megawatts = Field(description="Discharge rating")
    charge_mw: Megawatts = Field(description="Charge rating")
    energy_mwh: float = Field(gt=0, le=100_000, description="What 100 % SoC means")
    charge_efficiency: Efficiency = Field(0.95, description="Stored over AC energy in")
    discharge_efficiency: Efficiency = Field(0.95, description="AC energy out over stored")
    soc_min_pct: Percent = Field(10, description="Foot of the SoC window")
    soc_max_pct: Percent = Field(90, description="Top of the SoC window")

    @model_validator(mode="after")
    def _window(self) -> Self:
        if self.soc_min_pct >= self.soc_max_pct:
            raise ValueError(
                f"soc_min_pct ({self.soc_min_pct:g}) must be below "
                f"soc_max_pct ({self.soc_max_pct:g})"
            )
        return self


class Grid(Table):
    """The connection."""

    export_limit_mw: Megawatts = Field(description="Most export at the PCC")
    import_limit_mw: float = Field(
        0, ge=0, le=10_000, description="Most import at the PCC; 0 means charging from PV only"
    )


class Control(Table):
    """The control loop."""

    tick_s: float = Field(1, ge=0.05, le=5, description="Time between ticks")
    response_s: float = Field(
        3, ge=0.1, le=30, description="Time constant of the slowest unit, meter delay included"
    )
