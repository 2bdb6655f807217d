"""Keeps the memory of a process that runs for years close to what it uses."""

import ctypes
import gc
import sys
import time

TRIM_S = 10.0
_M_ARENA_MAX = -8  # of glibc's mallopt


class Heap:
    """Make it before any thread starts. Without glibc, only `settle` does anything."""

    def __init__(self) -> None:
        libc = ctypes.CDLL(None) if sys.platform == "linux" else None
        self._trim = getattr(libc, "malloc_trim", None)
        self._due_s = 0.0
        # With a heap for each thread, each would keep the peak of all that passed through it.
        if mallopt := getattr(libc, "mallopt", None):
            mallopt(_M_ARENA_MAX, 1)

    def settle(self) -> None:
        """Left in the collector's sight, the imports alone would stall a tick for 0.2 s."""
        gc.unfreeze()  # what ran in an earlier role
        gc.collect()
        gc.freeze()

    def trim_if_due(self) -> None:
        """glibc keeps the free pages between those in use, so every new peak would stay."""
        if self._trim and time.monotonic() >= self._due_s:
            self._due_s = time.monotonic() + TRIM_S
            self._trim(ctypes.c_size_t(0))
