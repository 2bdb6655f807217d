"""The weather over a simulated plant."""

from bisect import bisect_right
from collections.abc import Callable

from dpmc.site.model import Site
from dpmc.site.table import W_PER_MW


def sunshine(site: Site) -> Callable[[float], float]:
    """Available PV power by UTC time. It is dark wherever the file has nothing."""
    path = (site.simulator and site.simulator.pv_actual) or site.plan.pv_forecast
    if path is None:
        return lambda utc_s: 0.0
    from optimizer.readers import ReadOptions, fit_pv, read

    series = fit_pv(read(path, ReadOptions(default_tz=site.zone), kind="pv"), site.pv.power_mw)
    starts_s, ends_s = series.start_s.tolist(), series.end_s.tolist()
    powers_w: list[float] = (series.values * W_PER_MW).tolist()

    def available_w(utc_s: float) -> float:
        at = bisect_right(starts_s, utc_s) - 1
        return powers_w[at] if at >= 0 and utc_s < ends_s[at] else 0.0

    return available_w
