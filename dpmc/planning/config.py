"""The site file's [plan] table."""

from typing import Literal

from pydantic import Field

from dpmc.site.table import Percent, SitePath, Table


class Planning(Table):
    """What the planner aims for, and where a running plant finds its inputs."""

    period_minutes: Literal[5, 15, 30, 60] = Field(15, description="Length of a period")
    soc_start_pct: Percent = Field(50, description="SoC at the start of offline and simulated runs")
    soc_target_pct: Percent = Field(50, description="SoC at midnight")
    wear_cost_per_mwh: float = Field(0, ge=0, description="Cost of each MWh discharged")
    prices: SitePath | None = Field(None, description="A file or a folder, read again on change")
    pv_forecast: SitePath | None = Field(None, description="Likewise")
