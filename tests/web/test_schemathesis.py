"""Generated requests, valid and not, from the API's own description and against our own plant."""

import os
import subprocess
import sys
from importlib.util import find_spec

from support.web import metric, ok

CHECKS = (
    "not_a_server_error,status_code_conformance,"
    "content_type_conformance,response_schema_conformance"
)
# DPMC_FUZZ_EXAMPLES asks for a long run, with boundary values as well.
EXAMPLES = os.environ.get("DPMC_FUZZ_EXAMPLES")
PHASES = "coverage,fuzzing" if EXAMPLES else "fuzzing"


def test_no_server_error_and_no_reply_outside_the_schema(plant, api, tmp_path, need, caplog):
    if not find_spec("schemathesis"):
        need("this test needs schemathesis")
    command = [
        *(sys.executable, "-c", "from schemathesis.cli import schemathesis; schemathesis()", "run"),
        f"{plant.web.url}/openapi.json",
        *("--header", f"Authorization: {api.headers['Authorization']}"),
        *("--checks", CHECKS, "--phases", PHASES, "--mode", "all"),
        *(
            "--seed",
            "1",
            "--max-examples",
            EXAMPLES or "20",
            "--workers",
            "1",
            "--request-timeout",
            "120",
        ),
        *("--suppress-health-check", "all", "--generation-database", "none", "--no-color"),
    ]
    environment = os.environ | {"NO_PROXY": "*", "no_proxy": "*"}
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    print(done.stdout)
    assert done.returncode == 0, done.stderr
    count = sum(map(len, ok(api.get("/openapi.json"))["paths"].values()))
    assert f"Tested: {count}" in done.stdout
    assert metric(api, "dpmc_healthy") == 1 and "tick" not in plant.station.snapshot.alarms
    assert not [record for record in caplog.records if record.exc_info]
