"""Prometheus metrics, in base units. What is unknown is left out, never zero."""

from collections.abc import Iterator

from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from dpmc.core.events import Severity
from dpmc.runtime.station import Station


class Metrics(Collector):
    """Read from the snapshot when scraped, so the tick does nothing for it."""

    def __init__(self, station: Station) -> None:
        self._station = station
        self._registry = CollectorRegistry()
        self._registry.register(self)
        ProcessCollector(registry=self._registry)

    def text(self) -> bytes:
        return generate_latest(self._registry)

    def collect(self) -> Iterator[Metric]:
        stats, snapshot = self._station.stats, self._station.snapshot
        yield CounterMetricFamily("dpmc_ticks", "Ticks that ran to their end", stats.ticks)
        yield CounterMetricFamily("dpmc_missed_ticks", "Ticks left out", stats.missed_ticks)
        soc = None if snapshot.soc_pct is None else snapshot.soc_pct / 100
        sent = None if snapshot.standby else snapshot.setpoints
        for name, doc, value in (
            ("healthy", "Ticks are advancing", stats.healthy),
            ("tick_seconds", "Length of the last tick", stats.last_tick_s),
            ("worst_tick_seconds", "Longest tick since the start", stats.worst_tick_s),
            ("tick_age_seconds", "Time since the last tick", stats.age_s),
            ("pv_watts", "PV power", snapshot.pv_w),
            ("ess_watts", "Storage power; positive discharges", snapshot.ess_w),
            ("pcc_watts", "Power at the PCC; positive exports", snapshot.pcc_w),
            ("ess_setpoint_watts", "Sent to the storage", sent.ess_w if sent else None),
            ("pv_limit_watts", "Sent to the PV inverters", sent.pv_limit_w if sent else None),
            ("soc_ratio", "State of charge", soc),
            ("local_control", "Remote commands are refused", snapshot.number("LLN0.LocSta")),
            ("overrides", "Direct writes in force", len(snapshot.overrides)),
        ):
            if value is not None:
                yield GaugeMetricFamily(f"dpmc_{name}", doc, float(value))
        severities = [alarm.severity for alarm in snapshot.alarms.values()]
        alarms = {str(s): severities.count(s) for s in (Severity.WARNING, Severity.ALARM)}
        deciding = {snapshot.binding: 1} if sent else {}
        online = {device.name: int(device.online) for device in snapshot.measurements.devices}
        links = dict(self._station.links)
        connected = {id: int(link().state == "connected") for id, link in links.items()}
        for name, doc, label, values in (
            ("alarms", "Standing alarms", "severity", alarms),
            ("binding", "The function that decided the result", "function", deciding),
            ("device_online", "The device answers", "device", online),
            ("link_connected", "A peer is connected", "link", connected),
        ):
            family = GaugeMetricFamily(f"dpmc_{name}", doc, labels=[label])
            for key, count in values.items():
                family.add_metric([key], count)
            yield family
