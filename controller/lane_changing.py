"""What cars that leave for a station, and rejoin from it, do to the capacity of a road with several lanes.

The paper's CTM has no lanes, so each car that stops makes room for exactly one other. These terms are pevflow's own.
That a car which changes lanes takes room in two is the idea of Jin (2010), "A kinematic wave theory of lane-changing
traffic flow", Transportation Research B 44, 1001-1021. docs/stops-and-traffic.md gives the experiments behind them.
"""

from typing import NamedTuple

from pevflow.controller.arrays import compiled

MOST_LOST, MOST_GAINED = 0.5, 0.2
"""As shares of a cell's capacity."""
HELD_BACK = 0.97
"""A supply under this share of the last cell's capacity holds traffic back. A higher one is an open road."""
SMOOTHING_H = 2 / 60
"""The time over which single cars add up to a flow."""


class StopEffects(NamedTuple):
    """Each is capacity lost per flow of cars, so it has no unit. All are 0 in the paper."""

    gap_share: float = 0.0
    """Of the places that leaving cars free in the kerb lanes, those which stay empty while the other lanes queue.
    The same share of rejoining cars finds a place there that nobody else would have used."""
    rejoin_loss: float = 0.0
    """From the merge onwards, per car that rejoins."""
    exit_loss: float = 0.0
    """In the exit's cell, per car that changes lanes to leave."""
    merge_loss: float = 0.0
    """In the merge's cell, per car that rejoins."""
    end_gap_share: float = 0.0
    """As `gap_share`, but only at the road's end while its supply holds traffic back."""


@compiled
def gaps_veh_h(r2s_veh_h: float, s2r_veh_h: float, gap_share: float, rejoin_loss: float) -> float:
    """The flow of empty places that one cell's station traffic adds to the road from there on, in veh/h.

        G = gap_share (r2s - s2r) + rejoin_loss s2r

    r2s is the flow to the station and s2r the flow back, both in veh/h.
    """
    return gap_share * (r2s_veh_h - s2r_veh_h) + rejoin_loss * s2r_veh_h


@compiled
def weaving_veh_h(r2s_veh_h: float, s2r_veh_h: float, exit_loss: float, merge_loss: float) -> float:
    """The capacity that lane changes take in the cell of an exit or a merge, in veh/h.

        W = exit_loss r2s + merge_loss s2r

    r2s is the flow to the station and s2r the flow back, both in veh/h.
    """
    return exit_loss * r2s_veh_h + merge_loss * s2r_veh_h


@compiled
def usable_share(lost_veh_h: float, capacity_veh_h: float, may_gain: bool) -> float:
    """The factor on the flow that a cell can take in: f = 1 - lost / q_max, held between 0.5 and 1.2.

    Without `may_gain` it is at most 1, which is the meaning of the older key `unfilled_share`.
    """
    return 1 - min(max(lost_veh_h / capacity_veh_h, -MOST_GAINED * may_gain), MOST_LOST)


@compiled
def smoothed_veh_h(before_veh_h: float, now_veh_h: float, step_h: float) -> float:
    """A first-order lag, in veh/h: x <- x + (now - x) step / 2 min."""
    return before_veh_h + min(1.0, step_h / SMOOTHING_H) * (now_veh_h - before_veh_h)
