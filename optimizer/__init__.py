"""Revenue-optimal plans for a PV plus storage plant.

The names in `__all__` are the public API. They load on first use, so that reading a file or
checking a site does not wait for OR-Tools.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from logical_nodes.errors import InputError
    from optimizer.api import Plan, plan
    from optimizer.problem import Plant, SolverError

__all__ = ["InputError", "Plan", "Plant", "SolverError", "plan"]

_HOMES = {
    "InputError": "logical_nodes.errors",
    "Plan": "optimizer.api",
    "Plant": "optimizer.problem",
    "SolverError": "optimizer.problem",
    "plan": "optimizer.api",
}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
