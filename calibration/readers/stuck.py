"""Finding the stretches in which a loop repeats itself or falls silent."""

import numpy as np
from numpy.typing import NDArray

_SHORTEST_S = 600
_SHORTEST_INTERVALS = 4
_NOISY_SHARE = 0.35
_FEWEST_VEHICLES = 5
_BUSY_LANE_VEH_H = 500.0


def runs(flags: NDArray[np.bool_], shortest: int = 1) -> list[slice]:
    """The unbroken stretches of True."""
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2)
    return [slice(int(start), int(stop)) for start, stop in edges[edges[:, 1] - edges[:, 0] >= shortest]]


def frozen_runs(flow: NDArray[np.float64], speed: NDArray[np.float64], column: int, interval_s: int) -> list[slice]:
    """Where one column of [time, loop] repeats a flow and speed exactly.

    A model in a steady state does that too, so it counts only where this loop or one beside it is noisy, and the
    loops beside it do not carry that same flow.
    """
    same = (np.diff(flow[:, column]) == 0) & (np.diff(speed[:, column]) == 0)
    found = [slice(run.start, run.stop + 1) for run in runs(same, _shortest(interval_s) - 1)]
    found = [run for run in found if not _shared(flow[run], column)]
    if not found:
        return []
    turns = _turns(flow) | _turns(speed)
    live = ~(same[1:] | same[:-1]) & (flow[1:-1, column] > 0)
    if live.sum() >= 10 and turns[live, column].mean() >= _NOISY_SHARE:
        return found
    beside = neighbours(column, flow.shape[1])
    return [run for run in found if (turns[run.start : run.stop - 2, beside].mean(axis=0) >= _NOISY_SHARE).any()]


def frozen_count_runs(flow: NDArray[np.float64], site: int, interval_s: int) -> list[slice]:
    """Where a site repeats its count, whatever the speed, though the count that arrives from upstream is noisy."""
    if site == 0:  # A simulation may insert vehicles at a fixed rate.
        return []
    same = (np.diff(flow[:, site]) == 0) & (flow[1:, site] * interval_s / 3600 >= _FEWEST_VEHICLES)
    found = [slice(run.start, run.stop + 1) for run in runs(same, 2 * _shortest(interval_s) - 1)]
    return [run for run in found if _turns(flow[run, site - 1]).mean() >= _NOISY_SHARE and not _shared(flow[run], site)]


def silent_runs(flow: NDArray[np.float64], others_veh_h: NDArray[np.float64], interval_s: int) -> list[slice]:
    """Where a loop counts nothing though the others, whose flow is given per lane, are busy for long."""
    shortest = _shortest(interval_s)
    return [run for run in runs(flow == 0, shortest) if (others_veh_h[run] >= _BUSY_LANE_VEH_H).sum() >= shortest]


def neighbours(column: int, columns: int) -> list[int]:
    return [other for other in (column - 1, column + 1) if 0 <= other < columns]


def _shared(flow: NDArray[np.float64], column: int) -> bool:
    equal = np.isclose(flow[:, neighbours(column, flow.shape[1])], flow[0, column], rtol=1e-3)
    return bool((equal.mean(axis=0) > 0.5).any())


def _shortest(interval_s: int) -> int:
    return max(_SHORTEST_INTERVALS, _SHORTEST_S // interval_s)


def _turns(values: NDArray[np.float64]) -> NDArray[np.bool_]:
    change = np.diff(values, axis=0)
    return change[1:] * change[:-1] < -1e-6
