"""The site's devices as one plant, whatever carries their requests and keeps their time."""

import threading
from collections.abc import Callable

from dpmc.core.commands.batch import Reason, Refused
from dpmc.equipment.driver import Driver
from dpmc.equipment.link import Line, Port
from dpmc.equipment.logbook import Keeper, Logbook
from dpmc.equipment.night import Night
from dpmc.equipment.session import Session
from dpmc.equipment.steering import Steering
from dpmc.equipment.sunspec.device import SunSpecDevice
from dpmc.equipment.switching import Job, Switching
from dpmc.equipment.table_device import TableDevice
from dpmc.equipment.totals import Totals
from dpmc.equipment.unit import Timing, Unit, assumed_ratings
from dpmc.site.devices import Device
from dpmc.site.model import Site
from point_maps.register import Register


class Roster:
    """`take_out`, `put_back`, `start_unit` and `reset` are for people, on any thread. Each is
    logged in the name of `who`, or raises Refused having changed nothing."""

    def __init__(self, site: Site, logbook: Logbook, clock: Callable[[], float]) -> None:
        self._site = site
        self._logbook = logbook
        self._clock = clock
        self._timing = timing = Timing.of(site)
        self._acting = threading.Lock()
        units = [
            Unit(device, ratings, timing, clock())
            for device, ratings in zip(site.devices, assumed_ratings(site), strict=True)
        ]
        self.units = {unit.device.name: unit for unit in units}
        self.sessions: dict[str, Session] = {}
        self.steering = Steering(site, units, logbook)
        latitude, longitude = site.latitude, site.longitude
        location = None if latitude is None or longitude is None else (latitude, longitude)
        self._night = Night(self.steering.inverters, location, logbook)
        self.totals = Totals(site, units, self.steering, self._night)

    def attach(self, keeper: Keeper) -> None:
        """Before the first tick: log there, and take up what the last run left."""
        logbook = self._logbook
        logbook.keeper = keeper
        stopped, out = logbook.recall("stopped") or {}, logbook.recall("out_of_service") or ()
        resetting = logbook.recall("resetting") or ()
        for name, unit in self.units.items():
            unit.opened, unit.in_service = frozenset(stopped.get(name, ())), name not in out
            unit.resetting = name in resetting
        self._night.dark_since_s = logbook.recall("dark_since")

    def _open(
        self,
        unit: Unit,
        port: Port,
        line_to: Callable[[Device], Line],
        confirmed: Callable[[], None],
    ) -> Session:
        device, driver = unit.device, self._driver(unit, port, line_to)
        switching = Switching(unit, driver, self._logbook, self._store_stops, self._store_resets)
        session = Session(unit, driver, port, switching, self._timing, self._clock, confirmed)
        self.sessions[device.name] = session
        return session

    def _driver(self, unit: Unit, port: Port, line_to: Callable[[Device], Line]) -> Driver:
        device, bms = unit.device, unit.device.bms
        if (table := device.register_table) is None:
            bms_port = None if bms is None else Port(line_to(bms), bms.unit_id)
            return SunSpecDevice(device, port, bms_port, unit.ratings)
        ports = {(False, device.unit_id): port}

        def port_of(register: Register) -> Port:
            owner = bms if register.bms and bms else device
            key = register.bms, owner.unit_id if register.unit_id is None else register.unit_id
            if key not in ports:
                ports[key] = Port(line_to(owner), key[1])
            return ports[key]

        return TableDevice(device, table, port_of, unit.ratings)

    def _commanded_sessions(self) -> list[Session]:
        """Batteries first."""
        if self._site.equipment.monitor_only:
            return []
        units = self.steering.batteries + self.steering.inverters
        return [self.sessions[unit.device.name] for unit in units]

    def _store_stops(self) -> None:
        stops = {name: sorted(unit.opened) for name, unit in self.units.items() if unit.opened}
        self._logbook.store_soon("stopped", stops)

    def _store_resets(self) -> None:
        names = [name for name, unit in self.units.items() if unit.resetting]
        self._logbook.store_soon("resetting", names)

    def _unit(self, name: str) -> Unit:
        if name not in self.units:
            raise Refused(Reason.UNKNOWN, name[:60], "no device has this name")
        return self.units[name]

    def take_out(self, name: str, who: str) -> None:
        """It gets no more writes and no share, and raises no alarm."""
        self._set_service(self._unit(name), False, who)

    def put_back(self, name: str, who: str) -> None:
        """It is learnt afresh, since anything may have been done to it."""
        self._set_service(self._unit(name), True, who)

    def _set_service(self, unit: Unit, in_service: bool, who: str) -> None:
        name = unit.device.name
        with self._acting:
            if unit.in_service == in_service:
                return
            out = {other for other, its in self.units.items() if not its.in_service} ^ {name}
            self._logbook.store("out_of_service", sorted(out))
            session = self.sessions.get(name)
            if session is not None and in_service:
                session.known = False
            unit.deaf = unit.stuck = False
            text = "put back in service" if in_service else "taken out of service"
            self._logbook.log_of(name, text, who)
            if session is not None:
                session.switching.hand_over()
            unit.in_service = in_service

    def start_unit(self, name: str, who: str) -> None:
        """Start a unit, whoever stopped it."""
        self._ask(name, "start", who)

    def reset(self, name: str, who: str) -> None:
        """Clear a unit's latched faults. dpmc never does so by itself."""
        self._ask(name, "reset", who)

    def _ask(self, name: str, job: Job, who: str) -> None:
        unit, session = self._unit(name), self.sessions.get(name)
        if session is None or unit.device.role == "meter" or self._site.equipment.monitor_only:
            raise Refused(Reason.UNSUPPORTED, name, "it takes no commands")
        if unit.in_other_hands:
            raise Refused(Reason.LOCAL, name, "it is out of service or under local control")
        if not (session.known and unit.online(self._clock())):
            raise Refused(Reason.BLOCKED, name, "it does not answer")
        if not (session.driver.switches if job == "start" else session.driver.reset):
            raise Refused(Reason.UNSUPPORTED, name, f"it has no {job} command")
        if job == "start" and not (unit.wanted and unit.wanted.run):
            raise Refused(Reason.BLOCKED, name, "the plant has been told to stop")
        self._logbook.log_of(name, f"told to {job}", who)
        session.switching.asked = job
