"""The site file as a whole."""

from pathlib import Path
from typing import Any, Self
from zoneinfo import ZoneInfo, available_timezones

from pydantic import Field, field_validator, model_validator

from dpmc.core.controller import Controller
from dpmc.core.tuning import Tuning
from dpmc.site.control import Control, Grid
from dpmc.site.devices import Device, Equipment, SiteEquipment
from dpmc.site.dnp3 import Dnp3
from dpmc.site.finance import Ageing, Contract, Finance
from dpmc.site.iec61850 import Iec61850
from dpmc.site.market import Market, Service
from dpmc.site.plan import Planning
from dpmc.site.ratings import Pv, Storage
from dpmc.site.s2 import S2
from dpmc.site.simulator import Simulator
from dpmc.site.standby import Standby
from dpmc.site.state import State
from dpmc.site.table import SitePath, Table
from dpmc.site.web import Web
from logical_nodes.errors import InputError
from logical_nodes.features import Abilities, Feature
from logical_nodes.nameplate import Nameplate
from logical_nodes.units import W_PER_MW

SIMULATED_KV = 34.5


class Site(Table):
    """One plant. Each interface is on only if its table is present."""

    name: str = Field("Plant", min_length=1, max_length=200, description="Shown to people")
    timezone: str = Field(description="IANA zone of the plant's day, as America/Los_Angeles")
    latitude: float | None = Field(None, ge=-90, le=90, description="Degrees north")
    longitude: float | None = Field(None, ge=-180, le=180, description="Degrees east")
    state_dir: SitePath = Field(
        Path("state"), validate_default=True, description="Where a running plant keeps its state"
    )
    schedules: list[SitePath] = Field([], description="Schedule files to load at start-up")
    pv: Pv = Pv(power_mw=0)
    storage: Storage
    grid: Grid
    plan: Planning = Planning()
    market: Market | None = None
    services: list[Service] = Field([], max_length=20)
    contract: Contract | None = None
    finance: Finance | None = None
    ageing: Ageing = Ageing()
    control: Control = Control()
    state: State = State()
    settings: dict[str, dict[str, Any]] = Field(
        {}, description="Defaults of node settings: [settings.DWGC1], then RpuMax = 10"
    )
    simulator: Simulator | None = None
    devices: list[Device] = []
    equipment: SiteEquipment = Equipment()
    dnp3: Dnp3 | None = None
    web: Web | None = None
    iec61850: Iec61850 | None = None
    s2: S2 | None = None
    standby: Standby | None = None

    @model_validator(mode="after")
    def _whole_location(self) -> Self:
        if (self.latitude is None) != (self.longitude is None):
            raise ValueError("give both latitude and longitude, or neither")
        weather = self.plan.pv_feed and self.plan.pv_feed.service == "open-meteo"
        if weather and (self.latitude is None or not self.pv.mount):
            raise ValueError("Open-Meteo gives weather: set latitude, longitude and pv.mount")
        return self

    @model_validator(mode="after")
    def _sound_market(self) -> Self:
        names = [service.name.lower() for service in self.services]
        if twice := next((name for name in names if names.count(name) > 1), None):
            raise ValueError(f"two [[services]] are named {twice!r}")
        if self.market and self.market.gate_closure >= self.plan.plan_ahead_at:
            raise ValueError(
                "market.gate_closure must be before plan.plan_ahead_at, when its results are due"
            )
        return self

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, name: str) -> str:
        try:
            ZoneInfo(name)
        except (KeyError, ValueError, OSError, RecursionError):  # each dot is an import
            spelt = [zone for zone in available_timezones() if zone.lower() == name.lower()]
            example = spelt[0] if spelt else "America/Los_Angeles"
            raise ValueError(f"no zone is named {name[:60]!r}; write it as {example}") from None
        return name

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.simulator is not None and self.devices:
            raise ValueError("give either [simulator] or [[devices]], not both")
        if not self.has_pv:
            self._check_without_pv()
        if self.dc_coupled and self.pv.dc_mw is None:
            raise ValueError('storage.coupling = "dc" needs pv.dc_mw, the rating of the array')
        low, high = self.storage.soc_min_pct, self.storage.soc_max_pct
        if not low <= self.plan.soc_target_pct <= high:
            raise ValueError(
                f"plan.soc_target_pct ({self.plan.soc_target_pct:g}) is outside the storage's "
                f"SoC window, {low:g} to {high:g}"
            )
        try:
            self.controller()
        except ValueError as error:
            raise ValueError(f"settings.{error}") from None
        return self

    def _check_without_pv(self) -> None:
        if not self.grid.import_limit_mw:
            raise ValueError(
                "nothing can charge the battery: give pv.power_mw, or grid.import_limit_mw above 0"
            )
        for needs_pv, given in (
            ('storage.coupling = "dc"', self.dc_coupled),
            ("plan.pv_forecast", self.plan.pv_forecast),
            ("[plan.pv_feed]", self.plan.pv_feed),
            ("simulator.pv_actual", self.simulator and self.simulator.pv_actual),
            ("an inverter in [[devices]]", any(each.role == "inverter" for each in self.devices)),
            ("[s2.pv]", self.s2 and self.s2.pv),
        ):
            if given:
                raise ValueError(f"{needs_pv} needs PV, and the site has no pv.power_mw")

    def check_controllable(self) -> None:
        """Refuse a plant that can be planned but not yet controlled."""
        if self.dc_coupled:
            raise InputError(
                'storage.coupling = "dc" is for `dpmc plan` and `dpmc backtest`: the controller '
                "can run only a battery that has its own inverters"
            )

    @property
    def trading(self) -> Market:
        """The market's rules, which are the defaults where a study's flags stand for the table."""
        return self.market or Market()

    @property
    def has_pv(self) -> bool:
        """False for a battery alone."""
        return self.pv.power_mw > 0

    @property
    def zone(self) -> ZoneInfo:
        """The plant's time zone."""
        return ZoneInfo(self.timezone)

    @property
    def dc_coupled(self) -> bool:
        """Whether the battery is behind the PV inverters."""
        return self.storage.coupling == "dc"

    @property
    def pv_rating_mw(self) -> float:
        """The rating behind PV files and plans: the array's if DC-coupled, else the inverters'."""
        return (self.dc_coupled and self.pv.dc_mw) or self.pv.power_mw

    @property
    def nameplate(self) -> Nameplate:
        """The ratings, in the core's units."""
        storage = self.storage
        pv_mva, pv_mvar = self.pv.ratings(self.pv.power_mw)
        storage_mva, storage_mvar = storage.ratings(max(storage.discharge_mw, storage.charge_mw))
        grid_kv = self.grid.voltage_kv or SIMULATED_KV
        return Nameplate(
            pv_w=self.pv.power_mw * W_PER_MW,
            discharge_w=storage.discharge_mw * W_PER_MW,
            charge_w=storage.charge_mw * W_PER_MW,
            energy_wh=storage.energy_mwh * W_PER_MW,
            charge_efficiency=storage.charge_efficiency,
            discharge_efficiency=storage.discharge_efficiency,
            soc_min_pct=storage.soc_min_pct,
            soc_max_pct=storage.soc_max_pct,
            export_limit_w=self.grid.export_limit_mw * W_PER_MW,
            import_limit_w=self.grid.import_limit_mw * W_PER_MW,
            pv_va=pv_mva * W_PER_MW,
            storage_va=storage_mva * W_PER_MW,
            pv_var=pv_mvar * W_PER_MW,
            storage_var=storage_mvar * W_PER_MW,
            night_vars=self.pv.night_vars,
            nominal_v=grid_kv * 1000,
            pv_nominal_v=(self.pv.voltage_kv or grid_kv) * 1000,
            storage_nominal_v=(storage.voltage_kv or grid_kv) * 1000,
            nominal_hz=self.grid.frequency_hz,
            abilities=Abilities(
                in_inverters=frozenset(map(Feature, self.control.in_inverters)),
                # Real inverters say what they can do once they are reached.
                inverters=frozenset(() if self.devices else Feature),
                knows_voltage=not self.devices or self.grid.voltage_kv is not None,
            ),
        )

    @property
    def defaults(self) -> dict[str, Any]:
        """The [settings], by reference."""
        return {
            f"{node}.{name}": value
            for node, values in self.settings.items()
            for name, value in values.items()
        }

    def controller(self, tick_s: float | None = None, seed: int | None = 0) -> Controller:
        """A new controller for this plant, with the site's settings as its defaults."""
        control, ratio = self.control, self.grid.short_circuit_ratio
        tuning = Tuning(tick_s or control.tick_s, control.response_s, seed, ratio)
        return Controller(self.nameplate, self.zone, self.defaults, tuning)
