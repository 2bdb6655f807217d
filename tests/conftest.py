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
