"""One reference day in each of the other planners, run by planning.py in their own environments.

Usage: python planning_peers.py PEER DAYS.json RESULT.json

Each peer gets the smallest model that earns the optimum: one bus, and an LP where it offers one.
"""

import json
import logging
import os
import sys
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

HOURS = 0.25
POWER_MW, EXPORT_MW, EFFICIENCY = 40.0, 100.0, 0.95
# The window of 10 to 90 % of 160 MWh, counted from its floor; each day starts and ends at 50 %.
USABLE_MWH, START_MWH = 128.0, 64.0


def oemof_solph(price: np.ndarray, pv_mw: np.ndarray) -> float:
    from oemof import solph

    edges = pd.date_range("2023-01-01", periods=price.size + 1, freq="15min")
    system = solph.EnergySystem(timeindex=edges, infer_last_interval=False)
    bus = solph.Bus(label="ac")
    pv = solph.Flow(nominal_capacity=1, maximum=pv_mw)
    export = solph.Flow(nominal_capacity=EXPORT_MW, variable_costs=-price)
    battery = solph.components.GenericStorage(
        label="battery",
        inputs={bus: solph.Flow(nominal_capacity=POWER_MW)},
        outputs={bus: solph.Flow(nominal_capacity=POWER_MW)},
        nominal_capacity=USABLE_MWH,
        initial_storage_level=START_MWH / USABLE_MWH,
        inflow_conversion_factor=EFFICIENCY,
        outflow_conversion_factor=EFFICIENCY,
    )
    source = solph.components.Source(label="pv", outputs={bus: pv})
    system.add(bus, battery, source, solph.components.Sink(label="grid", inputs={bus: export}))
    model = solph.Model(system)
    model.solve(solver="highs")
    return -float(model.objective())


def pypsa(price: np.ndarray, pv_mw: np.ndarray) -> float:
    import pypsa

    network = pypsa.Network(snapshots=range(price.size))
    network.snapshot_weightings = network.snapshot_weightings * HOURS
    network.add("Bus", "ac")
    network.add("Generator", "pv", bus="ac", p_nom=1, p_max_pu=pv_mw)
    network.add(
        "Generator", "grid", bus="ac", p_nom=EXPORT_MW, p_min_pu=-1, p_max_pu=0, marginal_cost=price
    )
    network.add(
        "StorageUnit",
        "battery",
        bus="ac",
        p_nom=POWER_MW,
        max_hours=USABLE_MWH / POWER_MW,
        efficiency_store=EFFICIENCY,
        efficiency_dispatch=EFFICIENCY,
        state_of_charge_initial=START_MWH,
        state_of_charge_set=np.r_[np.full(price.size - 1, np.nan), START_MWH],
    )
    network.optimize(solver_name="highs", io_api="direct", log_to_console=False)
    return -float(network.objective)


def energypylinear(price: np.ndarray, pv_mw: np.ndarray) -> float:
    import energypylinear as epl

    # It takes the whole loss on charging, so energy is counted as what can be delivered.
    battery = epl.Battery(
        power_mw=POWER_MW,
        capacity_mwh=USABLE_MWH * EFFICIENCY,
        efficiency_pct=EFFICIENCY**2,
        initial_charge_mwh=START_MWH * EFFICIENCY,
        final_charge_mwh=START_MWH * EFFICIENCY,
        freq_mins=15,
    )
    pv = epl.RenewableGenerator(pv_mw * HOURS, electric_generation_lower_bound_pct=0, freq_mins=15)
    site = epl.Site(
        [battery, pv], price, freq_mins=15, import_limit_mw=0, export_limit_mw=EXPORT_MW
    )
    return -float(site.optimize(verbose=False).status.objective)


PEERS = {"oemof.solph": oemof_solph, "PyPSA": pypsa, "energypylinear": energypylinear}


def cpu_s() -> float:
    """This process and its children, since CBC runs as one."""
    used = os.times()
    return time.process_time() + used.children_user + used.children_system


def main(peer: str, days_file: str, result_file: str) -> None:
    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)
    days = [np.array(day) for day in json.loads(Path(days_file).read_text())]
    PEERS[peer](*days[0])  # imports and first-call costs are not counted, for anyone
    before = cpu_s()
    revenues = [PEERS[peer](*day) for day in days]
    Path(result_file).write_text(json.dumps({"cpu_s": cpu_s() - before, "revenues": revenues}))


if __name__ == "__main__":
    main(*sys.argv[1:])
