"""How long each row lasts when the file gives one stamp a row.

A missing row must leave a gap, never stretch its neighbour.
"""

import numpy as np

from optimizer.readers.spans import DAY_S, Ints, usual_step_s

MAX_STEP_S = 3600
_MARKET_STEPS_S = (300, 900, 1800, 3600)


def lengths_s(stamps: Ints, step_s: int | None = None) -> Ints:
    """Lengths for sorted, distinct starts: the step, or less where the next row comes sooner."""
    between = np.diff(stamps)
    if step_s is not None:
        return np.append(np.minimum(between, step_s), step_s)
    # No market has steps over an hour, so rows further apart show gaps and not the step.
    steps = np.full(len(stamps), min(usual_step_s(between), MAX_STEP_S))
    if (between < steps[0]).any() and not (between % between.min()).any():
        shortest = int(between.min())
        if shortest in _MARKET_STEPS_S and (between == shortest).sum() > 2:
            steps[:] = shortest
    _follow_changes(stamps, between, steps)
    # A logger's stamps wander a little.
    steps[:-1] = np.where(between <= 1.1 * steps[:-1], between, steps[:-1])
    return steps


def _follow_changes(stamps: Ints, between: Ints, steps: Ints) -> None:
    """Markets change their step, as Europe's did. A whole day at another step is no gap."""
    edges = np.concatenate(([0], np.flatnonzero(np.diff(between)) + 1, [len(between)]))
    first, last = edges[:-1], edges[1:]
    lasting = (stamps[last] - stamps[first] >= DAY_S - 2 * 3600) & np.isin(
        between[first], _MARKET_STEPS_S
    )
    for low, high in zip(first[lasting], last[lasting], strict=True):
        steps[low:high] = between[low]
        if high == len(between):
            steps[high] = between[low]
