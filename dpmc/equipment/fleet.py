"""Many Modbus devices as one plant."""

import asyncio
import gc
import threading
from collections.abc import Hashable
from contextlib import suppress
from time import monotonic

from dpmc.core.signals import Instant, Measurements, Setpoints
from dpmc.equipment.link import Lease, Link, Port, allow_sockets
from dpmc.equipment.logbook import Logbook
from dpmc.equipment.roster import Roster
from dpmc.equipment.worker import Beat, Worker
from dpmc.loop_thread import LoopThread
from dpmc.site.devices import Device
from dpmc.site.model import Site

# Shares are of the tick.
POLL_OFFSET_SHARE = 0.1
MAX_STAGGER_SHARE = 0.6
RAISE_GAP_SHARE = 0.02
STAGGER_S = 0.0015  # between polls, so that a command never queues behind all of them
HEAD_START_SHARE, MAX_HEAD_START_S = 0.05, 0.1  # the longest that a tick stands back for commands
SEND_TURNS = 5  # of the event loop, in which a command goes out even if it has to follow a poll
OBJECTS_IN_FLIGHT = 60  # that one device's command keeps alive until its reply, with a margin


class Fleet(Roster):
    """The site's [[devices]], as equipment for the tick and as a service to start and stop.

    All I/O is on one thread of its own. The tick only looks at what that thread last read, and
    leaves it the newest setpoints.
    """

    def __init__(self, site: Site, lease: Lease | None = None) -> None:
        super().__init__(site, Logbook(background=True), monotonic)
        self._lease = lease
        self._beat = Beat(self._timing.tick_s)
        self._commanded: list[Worker] = []
        self._setpoints: Setpoints | None = None
        self._steer_error: Exception | None = None
        self._steer_pending = self._raise_pending = False
        self._loop: asyncio.AbstractEventLoop | None = None
        self._stopping = asyncio.Event()
        self._thread = LoopThread[None]("fleet", self._serve)

    def start(self) -> str:
        """Wait for a first reading of each device, but not for long: any may be absent."""
        allow_sockets(len(self.units) + sum(d.bms is not None for d in self._site.devices))
        _allow_young_objects(OBJECTS_IN_FLIGHT * len(self.units))
        self._thread.start()
        self._thread.ready.result()
        online = sum(unit.online(monotonic()) for unit in self.units.values())
        mode = " monitor-only" if self._site.equipment.monitor_only else ""
        return f"devices={online}/{len(self.units)}{mode}"

    def stop(self) -> None:
        """Write nothing more. The last commands stand until their timeouts, so that a restart
        within that time makes no step in power."""
        loop, self._loop = self._loop, None
        if loop is not None:
            loop.call_soon_threadsafe(self._stopping.set)
            self._thread.join()
        self._logbook.close()

    def read(self, now: Instant) -> Measurements:
        """The latest measurements. Devices age in real time, whatever the plant's clock says."""
        now_s = monotonic()
        self._beat.heard(now_s)
        return self.totals.measure(now_s, now.utc_s)

    def write(self, setpoints: Setpoints) -> None:
        """Have the setpoints shared out and sent at once.

        Each send hands Python's lock to any busy thread, so all that a tick sets off, such as a
        new plan, would pass the commands. They get a head start, but no reply is waited for.
        """
        self._setpoints = setpoints
        if (loop := self._loop) is not None and not self._steer_pending:
            self._steer_pending = True
            sent = threading.Event()
            with suppress(RuntimeError):  # it has just been stopped
                loop.call_soon_threadsafe(self._steer)
                loop.call_soon_threadsafe(_set_after, sent, SEND_TURNS)
                sent.wait(min(HEAD_START_SHARE * self._timing.tick_s, MAX_HEAD_START_S))
        if (error := self._steer_error) is not None:
            raise RuntimeError(f"the last setpoints could not be shared out: {error!r}") from error

    async def _serve(self) -> None:
        equipment, tick_s = self._site.equipment, self._timing.tick_s
        links: dict[Hashable, Link] = {}

        def link_to(device: Device) -> Link:
            key = device.endpoint, device.own_connection and device.name
            if key not in links:
                links[key] = Link(device, equipment.timeout_s, tick_s, self._lease)
            links[key].connect_delay_s = max(links[key].connect_delay_s, device.connect_delay_s)
            return links[key]

        workers = []
        for unit in self.units.values():
            link = link_to(unit.device)
            port = Port(link, unit.device.unit_id)
            session = self._open(unit, port, link_to, self._confirmed)
            workers.append(Worker(session, link, port, tick_s))
        by_session = {worker.session: worker for worker in workers}
        self._commanded = [by_session[session] for session in self._commanded_sessions()]
        # Meters are read last, then batteries: they change fastest and matter most.
        order = ("meter", "battery", "inverter")
        workers.sort(key=lambda worker: order.index(worker.session.unit.device.role))
        gap_s = min(STAGGER_S, MAX_STAGGER_SHARE * tick_s / max(1, len(workers)))
        tasks = [asyncio.create_task(worker.command()) for worker in self._commanded]
        tasks += [asyncio.create_task(worker.pass_down()) for worker in self._commanded]
        tasks += [
            asyncio.create_task(worker.poll(self._beat, POLL_OFFSET_SHARE * tick_s + place * gap_s))
            for place, worker in enumerate(workers)
        ]
        try:
            with suppress(TimeoutError):
                async with asyncio.timeout(equipment.startup_s):
                    for worker in workers:
                        await worker.tried.wait()
            self._loop = asyncio.get_running_loop()
            self._thread.ready.set_result(None)
            await self._stopping.wait()
        finally:
            # A cancellation that meets a reply can be swallowed on the way, so insist.
            while pending := [task for task in tasks if task.cancel()]:
                await asyncio.wait(pending, timeout=0.1)
            for link in links.values():
                link.close()
            await asyncio.sleep(0)

    def _steer(self) -> None:
        self._steer_pending = False
        if (setpoints := self._setpoints) is not None:
            now_s = monotonic()
            try:
                self.steering.steer(setpoints, self.totals.unseen_ess_w, now_s)
            except Exception as error:  # the commands lapse, and the next tick raises the alarm
                self._steer_error = error
                return
            self._steer_error = None
            for worker in self._commanded:
                worker.session.ticked(setpoints.inverter)
                worker.nudge()

    def _confirmed(self) -> None:
        if self.steering.withheld and not self._raise_pending:
            self._raise_pending = True
            delay_s = RAISE_GAP_SHARE * self._timing.tick_s
            asyncio.get_running_loop().call_later(delay_s, self._raise_limits)

    def _raise_limits(self) -> None:
        self._raise_pending = False
        self.steering.raise_limits(monotonic())
        for worker in self._commanded:
            worker.nudge()


def _allow_young_objects(count: int) -> None:
    """Each burst of commands would set Python's collector off, and be promoted by it. With 1,000
    devices that took a third of the time, in pauses of up to 0.3 s."""
    young, *older = gc.get_threshold()
    if 0 < young < count:
        gc.set_threshold(count, *older)


def _set_after(event: threading.Event, turns: int) -> None:
    if turns:
        asyncio.get_running_loop().call_soon(_set_after, event, turns - 1)
    else:
        event.set()
