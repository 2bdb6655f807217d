"""The site file's [simulator] table."""

from datetime import datetime

from pydantic import Field

from dpmc.simulator.plant import Imperfections
from dpmc.site.table import W_PER_MW, SitePath, Table


class Simulator(Table):
    """A simulated plant in place of [[devices]]. Offline runs use its imperfections too."""

    start: datetime | None = Field(
        None, description="Simulated time at start-up; the real time if unset"
    )
    speed: float = Field(1, gt=0, le=3600, description="Simulated seconds per real second")
    pv_actual: SitePath | None = Field(None, description="The sunshine; the forecast if unset")
    loss_pct: float = Field(0, ge=0, le=4, description="Loss between the units and the PCC")
    auxiliary_mw: float = Field(0, ge=0, le=100, description="Auxiliary load")
    lag_s: float = Field(0, ge=0, le=30, description="Time constant of inverters and batteries")
    noise_mw: float = Field(0, ge=0, le=100, description="Standard deviation of each meter")
    seed: int = Field(0, description="Seed of the noise")
    reports_available: bool = Field(
        False, description="The inverters report available PV, so the controller need not probe"
    )

    @property
    def flaws(self) -> Imperfections:
        """The imperfections, in watts."""
        return Imperfections(
            loss_pct=self.loss_pct,
            auxiliary_w=self.auxiliary_mw * W_PER_MW,
            lag_s=self.lag_s,
            noise_w=self.noise_mw * W_PER_MW,
            seed=self.seed,
        )
