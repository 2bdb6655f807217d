"""A DNP3 master that we did not write: opendnp3, in a process of its own.

    with Master(plant.addresses["dnp3"]) as scada:
        assert scada.write("AO93", 500) == "SUCCESS"
        scada.set(AO92=30, BO18=True)
        wait_for(lambda: scada.value("AI50015") == 20_000_000)

Values are wire integers. It is dnp3-python, from .venv-dnp3, or yadnp3 where that is missing and
for TLS and serial. Only dnp3-python can put several points in one request.
"""

import json
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

import pytest

OLD_PYTHON = Path(__file__).resolve().parents[2] / ".venv-dnp3" / "bin" / "python"
ONLINE, RESTART, COMM_LOST, OVER_RANGE = 0x01, 0x02, 0x04, 0x20
GROUPS = {"BI": 1, "BO": 10, "CTR": 20, "FCTR": 21, "AI": 30, "AO": 40}


class Reading(NamedTuple):
    point: str
    value: float
    flags: int  # without a binary point's state
    time_ms: int


class NoAnswer(Exception):
    """The outstation could not be reached, or did not reply."""


class Master:
    """`address` is (host, port), or (device, None) for a serial line. `tls` is the paths of the
    authority, our certificate and our key. `time_sync` is "LAN" or "NonLAN"."""

    def __init__(
        self,
        address,
        master=1,
        outstation=1024,
        unsolicited=False,
        time_sync=None,
        tls=None,
        timeout_s=30,
        yadnp3=False,
    ):
        old = OLD_PYTHON.exists() and not (yadnp3 or tls or address[1] is None)
        if not (old or find_spec("opendnp3")):
            pytest.skip("this test needs yadnp3, or dnp3-python in .venv-dnp3")
        worker = Path(__file__).with_name("dnp3_worker.py")
        self._process = subprocess.Popen(
            [OLD_PYTHON if old else sys.executable, "-I", worker],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        )
        self.iin = (0, 0)
        try:
            options = master, outstation, unsolicited, time_sync, tls, timeout_s
            self.is_dnp3_python = self._call("connect", *address, *options)
        except BaseException:
            self.close()
            raise

    def _call(self, method, *arguments):
        self._process.stdin.write(json.dumps([method, arguments], default=str) + "\n")
        self._process.stdin.flush()
        line = self._process.stdout.readline()
        assert line, "the master's process has died"
        answer = json.loads(line)
        if "error" in answer:
            raise NoAnswer(answer["error"])
        return answer["result"]

    def _poll(self, method, *arguments):
        rows, self.iin = self._call(method, *arguments)
        return {row[0]: _reading(*row) for row in rows}

    def integrity(self):
        """Every input, as {"AI537": Reading}. Its events go to `events`."""
        return self._poll("classes", [0, 1, 2, 3])

    def events(self, classes=(1, 2, 3)):
        """Poll these classes, and return every event received since the last call."""
        if classes:
            self._poll("classes", classes)
        return [_reading(*row) for row in self._call("events")]

    def read_all(self, kind, span=None, variation=0):
        """One kind of point, such as "AO", or the indexes (first, last) of it."""
        return self._poll("read", GROUPS[kind], variation, span)

    def read(self, point):
        kind = point.rstrip("0123456789")
        return self.read_all(kind, [int(point[len(kind) :])] * 2)[point]

    def value(self, point):
        return self.read(point).value

    def write(self, point, value, select=False, variation=1):
        """Returns the status, as "SUCCESS", "OUT_OF_RANGE" or "NO_ANSWER"."""
        return self._call("operate", [[point, value]], variation, select)[0]

    def write_together(self, values, select=False, variation=1):
        """Points of one kind in one request. Returns a status for each."""
        if not self.is_dnp3_python:
            pytest.skip("only dnp3-python puts several points in one request")
        return self._call("operate", list(values.items()), variation, select)

    def set(self, **values):
        """Write each in turn, and insist that it is accepted."""
        for point, value in values.items():
            status = self.write(point, value)
            assert status == "SUCCESS", f"{point} = {value} got {status}"

    def freeze(self):
        return self._call("freeze")

    @property
    def disconnections(self):
        return self._call("closes")

    def close(self):
        self._process.kill()
        self._process.communicate()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.close()


def _reading(point, value, flags, time_ms):
    return Reading(point, value, flags & 0x7F if point[0] == "B" else flags, time_ms)
