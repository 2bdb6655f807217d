"""`dpmc run` as users run it: a process of its own, on a site file."""

import copy
import json
import os
import signal
import subprocess
import sys
import tempfile
from datetime import date
from pathlib import Path

from support.plant import REFERENCE
from support.station import wait_for


def write_site(folder, **tables):
    """Write the reference site, with these tables merged in, as FOLDER/site.toml."""
    data = copy.deepcopy(REFERENCE)
    for key, value in tables.items():
        data[key] = data.get(key, {}) | value if isinstance(value, dict) else value
    path = Path(folder) / "site.toml"
    path.write_text("".join(f"{key} = {_toml(value)}\n" for key, value in data.items()))
    return path


def _toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{json.dumps(k)} = {_toml(v)}" for k, v in value.items()) + "}"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(_toml, value)) + "]"
    if isinstance(value, date):
        return value.isoformat()
    return json.dumps(str(value) if isinstance(value, Path) else value)


def dpmc(*arguments):
    """Run a command to its end."""
    command = [sys.executable, "-m", "dpmc", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=120)


class Process:
    """`with Process(site_path) as plant:` waits for `ready`; `plant.addresses["dnp3"]` is
    (host, port). Leaving the block stops it."""

    def __init__(self, site_path, command="run", env=None, arguments=()):
        self._folder = tempfile.TemporaryDirectory()
        self._out, self._err = (Path(self._folder.name, name) for name in ("out", "err"))
        self._kept = None
        with self._out.open("w") as out, self._err.open("w") as err:
            self.popen = subprocess.Popen(
                [sys.executable, "-m", "dpmc", command, str(site_path), *arguments],
                stdout=out,
                stderr=err,
                # Never report to a service manager that runs the tests themselves.
                env={k: v for k, v in os.environ.items() if k != "NOTIFY_SOCKET"} | (env or {}),
            )
        self.ready_line = ""
        self.addresses = {}

    stdout = property(lambda self: self._kept[0] if self._kept else self._out.read_text())
    stderr = property(lambda self: self._kept[1] if self._kept else self._err.read_text())

    def wait_ready(self, timeout_s=120):
        def line():
            ended = self.popen.poll() is not None
            lines = self.stdout.splitlines(keepends=True)
            found = [x for x in lines if x.startswith("ready") and x.endswith("\n")]
            assert found or not ended, f"exit status {self.popen.returncode}: {self.stderr}"
            return found and found[0].strip()

        self.ready_line = wait_for(line, timeout_s, "the ready line")
        for word in self.ready_line.split():
            name, _, address = word.partition("=")
            host, _, port = address.rpartition("//")[2].rstrip("/").rpartition(":")
            if host and port.isdigit():
                self.addresses[name] = host.strip("[]"), int(port)
        return self

    def stop(self, number=signal.SIGTERM):
        """Signal it, wait, and return the exit status."""
        self.popen.send_signal(number)
        try:
            return self.popen.wait(60)
        finally:
            self.popen.kill()
            self.popen.wait()
            self._kept = self.stdout, self.stderr
            self._folder.cleanup()

    def kill(self):
        return self.stop(signal.SIGKILL)

    def __enter__(self):
        try:
            return self.wait_ready()
        except BaseException:
            self.kill()
            raise

    def __exit__(self, *_):
        self.stop()
