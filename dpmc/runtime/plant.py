"""A whole running plant: the state, the tick, the planner and the interfaces, started in order."""

from contextlib import ExitStack
from datetime import datetime
from typing import Self

from dpmc.core.commands import Authority, Batch, Source
from dpmc.core.signals import Equipment
from dpmc.runtime.clock import Clock
from dpmc.runtime.interfaces import interfaces
from dpmc.runtime.loop import TickLoop
from dpmc.runtime.service import Service
from dpmc.runtime.station import Station
from dpmc.runtime.sunshine import sunshine
from dpmc.simulator.live import SimulatedEquipment
from dpmc.simulator.plant import SimulatedPlant
from dpmc.site.model import Site
from logical_nodes.errors import InputError
from schedules import file

SITE_FILE = Source("site file", Authority.SYSTEM)


class RunningPlant:
    """A context manager. A start that fails stops whatever it had started."""

    def __init__(self, site: Site) -> None:
        self.site = site
        self.services: list[Service] = []
        self.ready_line = ""
        self._stack = ExitStack()

    def __enter__(self) -> Self:
        from dpmc.planning.service import PlannerService

        site, words = self.site, ["ready"]
        with ExitStack() as stack:
            self.equipment: Equipment
            if (sim := site.simulator) is not None:
                start: datetime | None = sim.start
                if start is not None and start.tzinfo is None:
                    start = start.replace(tzinfo=site.zone)
                clock = Clock(start.timestamp() if start else None, sim.speed)
                plant = SimulatedPlant(
                    site.nameplate,
                    site.plan.soc_start_pct,
                    sim.flaws,
                    reports_available=sim.reports_available,
                )
                self.equipment = SimulatedEquipment(plant, sunshine(site))
                controller = site.controller()
            elif site.devices:
                from dpmc.equipment.fleet import Fleet

                clock, controller = Clock(), site.controller(seed=None)
                self.equipment = fleet = Fleet(site)
                words.append(fleet.start())
                stack.callback(fleet.stop)
            else:
                raise InputError("to run a plant, give [[devices]] or a [simulator] table")
            self.station = Station(site, clock, controller, self.equipment)
            for path in site.schedules:
                self.station.write(Batch(SITE_FILE, put=file.load(path)))
            loop = TickLoop(self.station)
            loop.start()
            stack.callback(loop.stop)
            self.planner = PlannerService(self.station)
            for service in [self.planner, *interfaces(self.station, self.planner)]:
                words.append(service.start())
                stack.callback(service.stop)
                self.services.append(service)
            self.ready_line = " ".join(filter(None, words))
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()
