"""Poses one day's problem to the optimizer, from a site, its inputs and the plant's state."""

from dataclasses import dataclass, replace
from datetime import date
from math import ceil
from typing import Any

import numpy as np

from dpmc.planning.day_plan import DayPlan
from dpmc.planning.days import ONE_DAY, day_span_s, day_start_s, local_iso
from dpmc.planning.gauge import Correction
from dpmc.planning.inputs import Inputs
from dpmc.planning.standing import Standing
from dpmc.site.model import Site
from dpmc.site.table import W_PER_MW
from logical_nodes.nameplate import SECONDS_PER_HOUR
from optimizer.problem import Floats, Horizon, Plant, Target, period_revenue, pv_only_mw
from optimizer.readers import Series
from optimizer.solve import solve

TIME_LIMIT_S = 10.0
SHORTEST_PERIOD_S = 1.0


@dataclass(frozen=True, slots=True)
class Start:
    """Where a plan begins."""

    utc_s: float
    soc_pct: float
    pcc_mw: float | None = None
    discharged_mwh: float = 0.0
    correction: Correction | None = None
    charge_max_mw: float | None = None  # what the equipment says it can do, held for the day
    discharge_max_mw: float | None = None


def optimizer_plant(site: Site) -> Plant:
    """The site, in the optimizer's terms."""
    return Plant(
        **site.storage.model_dump(include=set(Plant.__dataclass_fields__)),
        export_limit_mw=site.grid.export_limit_mw,
        import_limit_mw=site.grid.import_limit_mw,
        wear_cost_per_mwh=site.plan.wear_cost_per_mwh,
        ramp_limit_mw_per_min=site.plan.ramp_limit_mw_per_min,
        max_cycles_per_day=site.plan.max_cycles_per_day,
    )


class Planner:
    """Holds nothing between plans, so equal inputs give equal plans."""

    def __init__(self, site: Site) -> None:
        self._config = site.plan
        self._zone = site.zone
        self._pv_mw = site.pv.power_mw
        self.plant = optimizer_plant(site)

    def plan(self, day: date, start: Start, inputs: Inputs, standing: Standing) -> DayPlan:
        """Plan from `start` to the end of `day`. InputError names any data that is missing."""
        config, zone = self._config, self._zone
        first_s, midnight_s = day_span_s(day, zone)
        end_s, warnings = midnight_s, []
        if config.soc_target == "look_ahead":
            next_midnight_s = day_start_s(day + 2 * ONE_DAY, zone)
            if inputs.covers(midnight_s, next_midnight_s):
                end_s = next_midnight_s
            else:
                warnings.append(f"no data for all of {day + ONE_DAY}, so {day} has no look-ahead")

        start_s = min(start.utc_s, midnight_s - SHORTEST_PERIOD_S)
        grid_s = first_s + (start_s - first_s) // config.period_s * config.period_s
        count = ceil((end_s - grid_s) / config.period_s)
        edges_s = np.clip(grid_s + config.period_s * np.arange(count + 1.0), start_s, end_s)
        rows = np.arange(count)
        if cuts_s := standing.timeouts_s(start_s + SHORTEST_PERIOD_S, end_s):
            edges_s = np.union1d(edges_s, np.ceil(cuts_s))
            rows = ((edges_s[:-1] - grid_s) // config.period_s).astype(np.intp)

        def values(series: Series) -> Floats:
            means, filled = series.periods(grid_s, config.period_s, count, fill=inputs.fill_gaps)
            warnings.extend(filled)
            return means[rows]

        price, pv_mw = values(inputs.prices), values(inputs.pv_forecast)
        import_price = None if inputs.import_prices is None else values(inputs.import_prices)
        if config.import_adder_per_mwh:
            import_price = (price if import_price is None else import_price).copy()
            import_price += config.import_adder_per_mwh
        if start.correction is not None:
            pv_mw = np.minimum(pv_mw * start.correction.factors(edges_s[:-1]), self._pv_mw)
        limits = self._limits(edges_s, standing, start)
        if "pv_max_mw" in limits:
            pv_mw = np.minimum(pv_mw, limits.pop("pv_max_mw"))

        today = int(np.searchsorted(edges_s, midnight_s))
        targets = self._targets(edges_s, today, standing)
        horizon = Horizon(
            hours=np.diff(edges_s) / SECONDS_PER_HOUR,
            price=price,
            pv_mw=pv_mw,
            soc_start_pct=start.soc_pct,
            import_price=import_price,
            day=None if end_s == midnight_s else (edges_s[:-1] >= midnight_s).astype(np.intp),
            discharged_mwh=start.discharged_mwh,
            pcc_start_mw=start.pcc_mw,
            targets=targets,
            label=lambda period: local_iso(edges_s[period], zone),
            **limits,
        )
        dispatch = solve(self.plant, horizon, time_limit_s=TIME_LIMIT_S)
        earned = period_revenue(self.plant, horizon, dispatch.ess_mw, dispatch.pcc_mw)
        pv_only = period_revenue(self.plant, horizon, 0.0, pv_only_mw(self.plant, horizon))
        chosen = Target(today - 1, float(np.clip(dispatch.soc_pct[today - 1], 0, 100)))
        target = next((t for t in targets if t.period == today - 1), chosen)
        return DayPlan(
            day,
            today,
            edges_s,
            horizon,
            dispatch,
            float(earned[:today].sum()),
            float(pv_only[:today].sum()),
            target.soc_pct,
            target.at_least,
            (*warnings, *dispatch.warnings),
        )

    def _targets(self, edges_s: Floats, today: int, standing: Standing) -> tuple[Target, ...]:
        """The site's target at the far end, and whatever SCADA or an operator has asked for."""
        config = self._config
        own = Target(len(edges_s) - 2, config.soc_target_pct, config.soc_target == "at_least")
        order = standing.soc_order(edges_s[0], edges_s[today])
        if order is None or order[0] > edges_s[-1]:
            return (own,)
        due_s, soc_pct = order
        period = max(0, int(np.searchsorted(edges_s, due_s, side="right")) - 2)
        asked = replace(own, period=period, soc_pct=own.soc_pct if soc_pct is None else soc_pct)
        return (asked,) if period == own.period else (asked, own)

    def _limits(self, edges_s: Floats, standing: Standing, start: Start) -> dict[str, Any]:
        """A limit binds every period that it touches; a command, those whose middle it covers."""
        plant, count = self.plant, len(edges_s) - 1
        columns: dict[str, Floats] = {}

        def narrow(name: str, rows: slice, value: float | None, own: float) -> None:
            tighter = np.maximum if name == "soc_floor_pct" else np.minimum
            if value is not None and abs(tighter(value, own) - own) > 1e-9:
                column = columns.setdefault(name, np.full(count, own, dtype=np.float64))
                column[rows] = tighter(column[rows], max(value, 0.0))

        narrow("charge_max_mw", slice(None), start.charge_max_mw, plant.charge_mw)
        narrow("discharge_max_mw", slice(None), start.discharge_max_mw, plant.discharge_mw)
        for from_s, until_s, held in standing.commitments(edges_s[0], edges_s[-1]):
            first = int(edges_s.searchsorted(from_s, side="right")) - 1
            rows = slice(first, int(edges_s.searchsorted(until_s)))
            narrow("charge_max_mw", rows, held.charge_max_w / W_PER_MW, plant.charge_mw)
            narrow("discharge_max_mw", rows, held.discharge_max_w / W_PER_MW, plant.discharge_mw)
            narrow("export_max_mw", rows, held.export_max_w / W_PER_MW, plant.export_limit_mw)
            narrow("import_max_mw", rows, held.import_max_w / W_PER_MW, plant.import_limit_mw)
            narrow("pv_max_mw", rows, held.pv_max_w / W_PER_MW, self._pv_mw)
            narrow("soc_ceiling_pct", rows, held.soc_ceiling_pct, plant.soc_max_pct)
            # The optimizer holds a reserve at a period's end, and it is owed from its start.
            from_start = slice(max(0, first - 1), rows.stop)
            narrow("soc_floor_pct", from_start, held.soc_floor_pct, plant.soc_min_pct)
            for name, power_w in (("ess_fixed_mw", held.ess_w), ("pcc_fixed_mw", held.pcc_w)):
                if power_w is not None:
                    middles_s = (edges_s[:-1] + edges_s[1:]) / 2
                    column = columns.setdefault(name, np.full(count, np.nan))
                    column[(from_s <= middles_s) & (middles_s < until_s)] = power_w / W_PER_MW
        return columns
