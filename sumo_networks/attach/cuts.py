"""Where on an edge a new station goes. The edge is cut into five pieces, and all else in the network stays."""

import bisect
import itertools
from dataclasses import dataclass

from pevflow.controller.interface import DECISION_M, TOO_LATE_M
from pevflow.controller.settings import Game, Station
from pevflow.sumo_networks.attach.graph import Edge, allows

HEAD, LEAVING, PASSING, JOINING, TAIL = range(5)
_SUFFIXES = ("", ".leaving", ".passing", ".joining", ".after")
_END_M, _HEAD_M, _SHORTEST_SPAN_M = 10.0, 100.0, 100.0
_FASTEST_M_S = 36.0


@dataclass(frozen=True)
class Cut:
    """The first piece keeps the edge's id. The second and the fourth get a side lane."""

    edge: str
    bounds_m: tuple[float, ...]
    """Where each piece starts, and the last one ends."""
    kerb: int
    """The outermost lane for cars, whose index a side lane takes."""

    @property
    def pieces(self) -> list[str]:
        return [self.edge + suffix for suffix in _SUFFIXES]

    @property
    def lengths_m(self) -> list[float]:
        return [end_m - start_m for start_m, end_m in itertools.pairwise(self.bounds_m)]

    def index(self, piece: int, lane: int) -> int:
        """What a lane's index is on a piece."""
        return lane + (piece in (LEAVING, JOINING) and lane >= self.kerb)

    def lane(self, piece: int, lane: int) -> str:
        return f"{self.pieces[piece]}_{self.index(piece, lane)}"

    def along(self, position_m: float) -> float:
        """SUMO counts a negative position from the end."""
        return min(max(position_m + self.bounds_m[-1] * (position_m < 0), 0), self.bounds_m[-1])

    def find(self, position_m: float) -> tuple[int, float]:
        """The piece in which a position on the whole edge lies, and the position on that."""
        along_m = self.along(position_m)
        piece = max(bisect.bisect_left(self.bounds_m, along_m) - 1, HEAD)
        return piece, round(along_m - self.bounds_m[piece], 2)


def seen_by_all_m(edge: Edge) -> float:
    """With less road than this before the exit, some cars drive it all between two games."""
    return TOO_LATE_M + Game().interval_s * min(edge.speed_m_s, _FASTEST_M_S)


def plan_cut(edge: Edge, before_m: float) -> Cut | str:
    """The cut, or why there can be none. The station lies as far upstream as leaves drivers time to decide."""
    if any(allows(lane, "pedestrian") and not allows(lane, "passenger") for lane in edge.node.iterfind("lane")):
        return "a slip road would cross its footway"
    if edge.node.get("bidi"):
        return "it shares its lanes with oncoming traffic"
    speed_m_s, length_m = min(edge.speed_m_s, _FASTEST_M_S), edge.length_m
    least_side_m, best_side_m = min(max(3 * speed_m_s, 30), 100), min(max(8 * speed_m_s, 50), 250)
    least_before_m = (TOO_LATE_M + seen_by_all_m(edge)) / 2
    for needed_m in (seen_by_all_m(edge), least_before_m):
        for tenths in range(10, -1, -1):
            side_m = round(least_side_m + (best_side_m - least_side_m) * tenths / 10)
            span_m = round(_SHORTEST_SPAN_M + (Station().length_m - _SHORTEST_SPAN_M) * tenths / 10)
            latest_m = length_m - _END_M - side_m - span_m
            if latest_m >= max(_END_M + side_m, needed_m - before_m):
                wanted_m = seen_by_all_m(edge) + DECISION_M - TOO_LATE_M - before_m
                exit_m = int(min(max(wanted_m, _HEAD_M + side_m), latest_m))
                bounds_m = (0, exit_m - side_m, exit_m, exit_m + span_m, exit_m + span_m + side_m, length_m)
                return Cut(edge.id, bounds_m, int(edge.lanes[0].attrib["index"]))
    least_m = 2 * (_END_M + round(least_side_m)) + _SHORTEST_SPAN_M
    if length_m < least_m:
        return f"it is {length_m:.0f} m long, and a station with its slip lanes needs {least_m:.0f} m"
    return f"drivers need {least_before_m:.0f} m of road before the exit, to decide and change lanes"
