"""The logical nodes that one plant runs, and the catalog of their data."""

from dataclasses import replace

from logical_nodes.conditions import PV_METER
from logical_nodes.declare import DataObject, Node, data_objects
from logical_nodes.dgen import DGEN
from logical_nodes.dpcc import DPCC
from logical_nodes.dpmc import DPMC
from logical_nodes.dsto import DSTO
from logical_nodes.dtcd import DTCD
from logical_nodes.dwfl import DWFL
from logical_nodes.dwgc import DWGC, CommandDWGC, StorageDWGC
from logical_nodes.dwmx import DWMX
from logical_nodes.lln0 import LLN0
from logical_nodes.mmtr import MMTR
from logical_nodes.mmxu import MMXU
from logical_nodes.mode import Mode
from logical_nodes.nameplate import Nameplate

METER_TITLES = ("PCC", "PV", "Storage")


class Nodes:
    """Named where the controller itself needs them; `functions` is where a new one goes."""

    def __init__(self, plant: Nameplate) -> None:
        self.lln0 = LLN0(name="LLN0", title="Controller")
        self.manager = DPMC(name="DPMC1", title="Power management")
        self.pcc = DPCC(
            name="DPCC1",
            title="Grid connection",
            export_max_w=plant.export_limit_w,
            import_max_w=plant.import_limit_w,
        )
        self.pv = DGEN(name="DGEN1", title="PV")
        self.storage = DSTO(
            name="DSTO1",
            title="Storage",
            discharge_max_w=plant.discharge_w,
            charge_max_w=plant.charge_w,
        )
        self.net_result = StorageDWGC(name="DWGC2", title="Storage setpoint")
        self.meters = [
            MMXU(name=f"MMXU{i}", title=f"{t} meter") for i, t in enumerate(METER_TITLES)
        ]
        self.counters = [
            MMTR(name=f"MMTR{i}", title=f"{t} energy") for i, t in enumerate(METER_TITLES)
        ]
        self.charge_discharge = DWGC(name="DWGC1", title="Charge/discharge", priority=40)
        self.following = DWFL(name="DWFL2", title="Generation following", priority=5)
        # Strongest first by default, which is also how equal priorities resolve.
        self.functions: list[Mode] = [
            DWMX(name="DWMX1", title="Utility power limit", priority=60),
            self.charge_discharge,
            DWMX(name="DWMX2", title="Energy manager's PV limit", priority=30, meter_id=PV_METER),
            CommandDWGC(name="DWGC3", title="Energy manager's storage command", priority=30),
            DTCD(name="DTCD1", title="Coordinated charge", priority=20),
            self.following,
        ]
        fixed = (self.lln0, self.manager, self.pcc, self.pv, self.storage, self.net_result)
        self.by_name: dict[str, Node] = {
            node.name: node for node in (*fixed, *self.meters, *self.counters, *self.functions)
        }


def catalog_of(nodes: Nodes, plant: Nameplate) -> dict[str, DataObject]:
    """Every data object by reference, with this plant's ranges and each instance's defaults."""
    catalog = {}
    for node in nodes.by_name.values():
        ranges = node.ranges(plant)
        for name, item in data_objects(type(node)).items():
            low, high = ranges.get(name, (item.minimum, item.maximum))
            if item.writable and low is None and item.unit in ("W", "var"):
                low, high = -plant.span_w, plant.span_w
            default = getattr(node, item.attribute)
            catalog[f"{node.name}.{name}"] = replace(
                item, default=default, minimum=low, maximum=high
            )
    return catalog
