import platform
import subprocess
import sys

import pytest

SCRIPT = """
import ctypes, threading
from dpmc.runtime.heap import Heap
Heap()
thread = threading.Thread(target=bytearray, args=[10_000])
thread.start()
thread.join()
ctypes.CDLL(None).malloc_stats()
"""
PEAK = """
from dpmc.runtime.heap import Heap
heap = Heap()
held = [b"x" * 50_000 for _ in range(1000)][::100]
for _ in range(2):
    print(open("/proc/self/statm").read().split()[1])
    heap.trim_if_due()
"""
pytestmark = pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="these tune glibc")


def test_threads_share_one_heap():
    done = subprocess.run([sys.executable, "-c", SCRIPT], capture_output=True, text=True)
    assert done.stderr.count("Arena ") == 1, done.stderr


def test_the_pages_of_a_peak_are_given_back():
    before, after = map(int, subprocess.check_output([sys.executable, "-c", PEAK]).split())
    assert after < before / 2
