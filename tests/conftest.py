import gc
import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")

# Each process that imports numpy would start threads that spin, on cores that are all busy.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

# Files with a long test, dealt out to the workers in this order. The first two mostly wait.
EARLY = (
    "app/test_pair.py",
    "app/test_steps_over_modbus.py",
    "studies/test_backtest.py",
    "docs/test_manual.py",
    "cli/test_demo.py",
    "benchmarks/test_soak.py",
    "interfaces/web/test_browser.py",
    "interfaces/web/test_schemathesis.py",
    "optimizer/readers/test_sources.py",
)


@pytest.hookimpl(wrapper=True)
def pytest_collection():
    """Imports live to the end, so hide them from the garbage collector, and run it less often."""
    gc.disable()
    try:
        return (yield)
    finally:
        gc.collect()
        gc.freeze()
        gc.set_threshold(20_000)
        gc.enable()


@pytest.hookimpl(trylast=True)
def pytest_collection_modifyitems(config, items):
    """xdist starts each worker on an equal run of the tests. Head each run with long ones, so that
    none is left for the end, when the other workers have nothing to do."""
    workers = getattr(config, "workerinput", {}).get("workercount", 1)
    files, rest = {Path(__file__).parent / name: [] for name in EARLY}, []
    for item in items:
        files.get(item.path, rest).append(item)
    ordered = []
    for worker in range(workers):
        head = [item for file in list(files.values())[worker::workers] for item in file]
        room = max(0, (len(items) - len(ordered)) // (workers - worker) - len(head))
        ordered += head + rest[:room]
        del rest[:room]
    items[:] = ordered


@pytest.fixture(scope="session")
def need():
    """Call with a reason when something a test needs is absent: a skip, but a failure in CI."""

    def missing(reason):
        (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)

    return missing


@pytest.fixture(scope="session")
def shared(need):
    """The folder of other people's data, which we test against and may not ship."""
    default = Path(__file__).resolve().parents[2] / "shared"
    folder = Path(os.environ.get("DPMC_TEST_DATA", default)).resolve()
    if not (folder / "data" / "MANIFEST.csv").is_file():
        need(f"no test data in {folder}: set DPMC_TEST_DATA")
    return folder
