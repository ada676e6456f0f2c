"""The capacity that stops take, as linear limits that never take more than the CTM does.

In the CTM a cell loses min(P - N, M) of its capacity. P sums the terms of `lane_changing` that lower it, N those
that raise it, and M is the cap. If P can be at most P_max, the loss is at least theta P - N, with
theta = min(1, M / P_max). So the limit is exact wherever the cap is out of reach.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pevflow.controller.arrays import Floats
from pevflow.controller.ctm import Road
from pevflow.controller.lane_changing import MOST_GAINED, MOST_LOST, gaps_veh_h, weaving_veh_h


class Access(NamedTuple):
    """Where a station meets the road."""

    exit_cell: int
    merge_cell: int
    most_leaving_veh_h: float
    """The highest that its smoothed r2s can be."""


class StopLosses(NamedTuple):
    """Rows are the cells, then the road's end while it is open, and last that end while it holds traffic back."""

    per_flow: Floats
    """The least capacity lost per smoothed flow, by row, station, and r2s or s2r."""
    most_share: Floats
    """The largest share of its capacity that each can lose."""


def losses_of(road: Road, stations: Sequence[Access]) -> StopLosses:
    stops, rows = road.stops, np.arange(road.cells + 2)
    capacity_veh_h = road.capacity_veh_h[np.minimum(rows, road.cells - 1)]
    per_flow, most_veh_h = np.zeros((len(rows), len(stations), 2)), np.zeros(len(rows))
    for n, station in enumerate(stations):
        most_back_veh_h = (1 + MOST_GAINED) * capacity_veh_h[station.merge_cell]
        flows = (
            (station.exit_cell, 1.0, 0.0, station.most_leaving_veh_h),
            (station.merge_cell, 0.0, 1.0, most_back_veh_h),
        )
        for j, (cell, r2s, s2r, highest_veh_h) in enumerate(flows):
            gaps = gaps_veh_h(r2s, s2r, stops.gap_share + road.unfilled_share, stops.rejoin_loss)
            weaving = weaving_veh_h(r2s, s2r, stops.exit_loss, stops.merge_loss)
            per_flow[:, n, j] = gaps * (rows >= cell) + (weaving - stops.gap_share * r2s) * (rows == cell)
            per_flow[-1, n, j] += gaps_veh_h(r2s, s2r, stops.end_gap_share, 0.0)
            most_veh_h += np.maximum(per_flow[:, n, j], 0) * highest_veh_h
    most_share = most_veh_h / capacity_veh_h
    theta = (MOST_LOST / np.maximum(most_share, MOST_LOST))[:, None, None]
    # With `unfilled_share` the loss is never negative, so all of it can be scaled.
    scaled = (per_flow > 0) | bool(road.unfilled_share)
    return StopLosses(np.where(scaled, theta * per_flow, per_flow), np.minimum(most_share, MOST_LOST))
