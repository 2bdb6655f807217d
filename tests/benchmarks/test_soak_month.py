"""The month's soak: each of its checks can fail, and a real leak shows."""

import pytest
from soak_month import TARGETS, WORK, Held, Month, growths, misses, run

LEVEL = Held(0, 200, 20, 35, 10, 15, 1_000_000)
BUSY = dict.fromkeys(WORK, (40, 10))
LEAK = """
import os, threading, time

def leak(kept=[]):
    while True:
        kept.append((b"x" * 2**20, [[] for _ in range(2000)], os.open(os.devnull, os.O_RDONLY)))
        time.sleep(0.1)

threading.Thread(target=leak, daemon=True).start()
"""


@pytest.mark.parametrize("name", TARGETS)
def test_growth_is_a_miss_unless_it_stops_early(name):
    def month(until):
        values = (getattr(LEVEL, name) + TARGETS[name] * min(day, until) / 10 for day in range(30))
        return Month([LEVEL._replace(**{name: value}) for value in values], BUSY, [])

    late = ["memory has not levelled off"] * (name == "memory_mb")
    assert misses(month(until=30)) == [f"{name} grows", *late]
    assert misses(month(until=10)) == []


def test_a_megabyte_in_ten_days_is_not_level():
    held = [LEVEL._replace(memory_mb=200 + day / 10) for day in range(30)]
    assert misses(Month(held, BUSY, [])) == ["memory has not levelled off"]


def test_a_part_that_has_stopped_and_a_fault_are_misses():
    month = Month([LEVEL] * 30, BUSY | {"offers": (20, 0)}, ["a traceback"])
    assert misses(month) == ["offers was idle at the end", "a traceback"]


def test_a_leak_in_the_controller_is_caught():
    month = run(0.4, seed=1, planted=LEAK)
    assert {"memory_mb grows", "descriptors grows", "objects grows"} <= set(misses(month)), growths(
        month
    )
    assert not [fault for fault in month.faults if "sitecustomize" in fault]
