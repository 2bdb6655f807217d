"""One controller of a pair. Each change of role is a restart within the process."""

import time
from collections.abc import Callable
from contextlib import ExitStack, closing, suppress
from typing import Self

from dpmc.app.interfaces import check_idle_interfaces
from dpmc.app.plant import RunningPlant
from dpmc.app.shared_users import SharedUsers
from dpmc.app.standing_by import StandingBy
from dpmc.core.events import Kind, Severity
from dpmc.runtime.alarms.alarm_list import AlarmList
from dpmc.runtime.reload import FAULT_KEY, RESTART_KEY
from dpmc.runtime.site_orders import read_schedules
from dpmc.runtime.standby.election import Election
from dpmc.runtime.standby.etcd import EtcdError
from dpmc.runtime.standby.mirror import Mirror
from dpmc.runtime.standby.replica import Replica
from dpmc.runtime.standby.term import Term
from dpmc.runtime.station import ALARMS_KEY
from dpmc.runtime.store.ledger import NotStoredError
from dpmc.runtime.store.store import Store
from dpmc.site.model import Site
from dpmc.site.standby import Standby

SOURCE = "standby"
FOLLOW_S = 0.5
POLL_S = 0.02
LONELY_S = 10.0  # a restart of the other controller is not worth a warning
ELECTING_S = 6.0  # the most that a takeover has taken beyond the lease


class PairedController:
    """A context manager. Call `poll` often; `plant` is what runs in the present role."""

    plant: RunningPlant | StandingBy

    def __init__(self, site: Site, config: Standby, *, alone: bool = False) -> None:
        """With `alone`, it controls the plant if it finds no quorum, until there is one."""
        # A fault that only a takeover would meet must not lie hidden in a standby that looks ready.
        read_schedules(site, site.controller())
        check_idle_interfaces(site)
        self.site = site
        self._config = config
        self._alone = alone
        self._election = Election(config)
        self._replica = Replica(config)
        self._term: Term | None = None
        self._stack, self._role_stack = ExitStack(), ExitStack()
        self._last_alarms: AlarmList | None = None  # of the role before this one
        self._follow_due_s = 0.0
        self._follow_fault, self._followed_s = "", time.monotonic()
        self._accompanied_s = time.monotonic()

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            self._store = stack.enter_context(closing(Store(self.site.state_dir, self.site.state)))
            self._users = SharedUsers(self._store)
            stack.callback(self._replica.close)
            election = self._election
            election.start()
            stack.callback(election.stop)
            stack.callback(self._role_stack.close)
            deadline_s = time.monotonic() + 2 * self._config.lease_s
            while not (election.term or election.leader or election.fault):
                if time.monotonic() > deadline_s:
                    break
                time.sleep(POLL_S)
            self._alone &= bool(election.fault)
            if self._alone:
                self._run(RunningPlant(self.site, self._store), "alone")
            else:
                self._join()
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def poll(self, before_change: Callable[[], None]) -> None:
        """Change role if that is due, and do the present one's chores."""
        election, term, plant = self._election, self._term, self.plant
        if self._alone:
            if election.term or election.leader:
                self._alone = False
                self._log("No longer running alone: etcd has a quorum again")
                before_change()
                self._end_role()
                self._join()
        elif term is not None:
            stats = plant.station.stats
            if stats.age_s > stats.stall_s + self._config.lease_s:
                term.end("its tick has stopped")
            if term.ended:
                self._log(f"No longer the active controller: {term.ended}", Severity.WARNING)
                before_change()
                self._end_role()
                self._take_role()
            else:
                self._users.publish(plant.station)
        elif election.term is not None:
            before_change()
            self._end_role()
            self._take_role()
        elif time.monotonic() >= self._follow_due_s:
            assert isinstance(plant, StandingBy)
            self._follow_due_s = time.monotonic() + FOLLOW_S
            if self._follow():
                plant.station.reread()
            plant.station.leader = election.leader
            plant.station.show()
        self.plant.interfaces.retry()
        self._watch()

    def _end_role(self) -> None:
        """The next role starts from the site as it was last reloaded, and with its alarms."""
        station = self.plant.station
        self._role_stack.close()
        self.site, self._last_alarms = station.site, station.alarms

    def _join(self) -> None:
        self._mirror = Mirror(self._store, self._replica)
        self._follow()
        self._take_role()

    def _take_role(self) -> None:
        term, self._term = self._election.term, None
        changed = self._last_alarms is not None
        if term is not None and self._lead(term):
            self._term = term
            self._run(RunningPlant(self.site, self._store, term, unattended=changed), "active")
        else:
            if term is not None:
                self._election.stand_again()
            self._run(StandingBy(self.site, self._store, unattended=changed), "standby")

    def _lead(self, term: Term) -> bool:
        """Have all that was ever committed, or give the term up."""
        deadline_s = time.monotonic() + term.patience_s
        while not term.ended:
            self._follow()
            if not self._follow_fault:
                with suppress(NotStoredError):
                    self._mirror.lead(term)
                    return True
            elif time.monotonic() > deadline_s:
                term.end(self._follow_fault)
            time.sleep(POLL_S)
        return False

    def _run(self, plant: RunningPlant | StandingBy, role: str) -> None:
        self._store.recall_logged_batch()
        self.plant = plant
        self._role_stack.enter_context(plant)
        plant.ready_line += f" role={role}"
        self._accompanied_s = self._followed_s = time.monotonic()
        words = "running alone" if self._alone else f"the {role} controller"
        self._log(f"{self._config.name} is now {words}")
        if self._last_alarms is not None:
            self._inherit(self._last_alarms)
        if self._config.lease_s + ELECTING_S > 0.75 * self.site.equipment.reversion_s:
            text = "A takeover may outlast the devices' orders: lower lease_s or raise reversion_s"
            self._alarm("slow", text, Severity.WARNING)

    def _inherit(self, before: AlarmList) -> None:
        """Nothing would find the warnings of the last reload again, so they are raised here."""
        station = self.plant.station
        station.alarms.inherit(before, self._store.kept(ALARMS_KEY), station.clock.now().utc_s)
        for alarm in before.listed():
            if alarm.active and alarm.id in (FAULT_KEY, RESTART_KEY):
                event = alarm.event
                station.raise_alarm(alarm.id, event.kind, event.source, event.text, event.severity)

    def _follow(self) -> bool:
        """Whether there was anything new."""
        try:
            rows = self._mirror.newer_rows()
        except EtcdError as error:
            self._follow_fault = str(error)
            return False
        self._follow_fault, self._followed_s = "", time.monotonic()
        if rows is not None:
            self._users.follow(rows)
            self._mirror.follow()
        return rows is not None

    def _watch(self) -> None:
        """Both controllers may call one webhook, so an alarm says whose it is."""
        election, now_s, name = self._election, time.monotonic(), self._config.name
        if self._alone:
            self._alarm("alone", f"{name} runs alone, with no etcd: keep the other one stopped")
            return
        fault = election.fault
        if self._term is None:
            late = now_s > self._followed_s + self._config.lease_s
            fault = fault or self._follow_fault * late
            text = f"Users were changed on the standby, {name}: change them on the active one"
            self._alarm("users", text * self._users.changed_here, Severity.WARNING)
        text = f"Controller {name} cannot use etcd, so cannot control the plant: {fault}"
        self._alarm("etcd", fault and text)
        if election.rivals or self._term is None:
            self._accompanied_s = now_s
        lonely = now_s > self._accompanied_s + LONELY_S
        self._alarm("none", "No standby is ready to take over" * lonely, Severity.WARNING)
        path = self._mirror.superseded
        text = f"The pair's state has replaced {name}'s own, which is kept in {path}"
        self._alarm("superseded", text if path and path.exists() else "")

    def _alarm(self, key: str, text: str, severity: Severity = Severity.ALARM) -> None:
        if text:
            self.plant.station.raise_alarm(f"{SOURCE}:{key}", Kind.SYSTEM, SOURCE, text, severity)
        else:
            self.plant.station.clear_alarm(f"{SOURCE}:{key}")

    def _log(self, text: str, severity: Severity = Severity.INFO) -> None:
        self.plant.station.log(Kind.SYSTEM, SOURCE, text, severity)
