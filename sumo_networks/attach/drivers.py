"""Keeping a user's vehicle types as they were, against two side effects of attaching."""

from collections.abc import Sequence
from xml.etree.ElementTree import Element

from pevflow.sumo_networks.attach.batteries import OWN_BATTERY
from pevflow.sumo_networks.attach.graph import Graph

DEFAULT_TYPE = "DEFAULT_VEHTYPE"
_USUAL_CLASS = "HBEFA4/PC_petrol_Euro-4"
_OTHER_CLASSES = {
    "HBEFA4/RT_le7.5t_Euro-VI_A-C": "truck",
    "HBEFA4/TT_AT_gt34-40t_Euro-VI_A-C": "trailer",
    "HBEFA4/LCV_diesel_N1-III_Euro-6ab": "delivery emergency",
    "HBEFA4/UBus_Std_gt15-18t_Euro-VI_A-C": "bus",
    "HBEFA4/Coach_3-Axes_gt18t_Euro-VI_A-C": "coach",
    "HBEFA4/MC_4S_gt250cc_preEuro": "motorcycle",
    "HBEFA4/Moped_le50cc_Euro-2": "moped",
    "HBEFA3/HDV_D_EU0": "rail ship",
    "Zero/default": "evehicle bicycle scooter pedestrian wheelchair tram subway rail_urban rail_electric rail_fast",
}
EMISSION_CLASSES = {kind: name for name, kinds in _OTHER_CLASSES.items() for kind in kinds.split()}
"""SUMO's default for each vClass that is not a petrol car."""
_FAR_M, _NEAR_M, _FAR_EDGES, _NEAR_EDGES = 3000.0, 200.0, 5, 9


def keep_type(node: Element, lookahead_m: float | None, emissions: bool) -> None:
    """With `emissions`, spell out its emission class: SUMO makes a type electric if it has a battery and none."""
    if lookahead_m and node.get("laneChangeModel") != "DK2008":
        node.attrib.setdefault("lcStrategicLookahead", f"{lookahead_m:.0f}")
    if emissions and "refId" not in node.attrib and not any(child.get("key") == OWN_BATTERY for child in node):
        node.attrib.setdefault("emissionClass", EMISSION_CLASSES.get(node.get("vClass", ""), _USUAL_CLASS))


def lookahead_m(graph: Graph, road: Sequence[str], pieces_m: dict[str, list[float]]) -> float | None:
    """How far drivers must plan their lanes to do so as early as they did, or None if they still do.

    By default SUMO's drivers look ahead by a number of edges, so a cut edge can hide an exit or a lane drop until it
    is too late to change lanes smoothly. That alone can jam a road. `graph` is the network before the cuts.
    """
    lengths_m = [graph.edges[edge].length_m for edge in road]
    choices = [i for i, edge in enumerate(road) if _lanes_differ(graph, edge)]
    reach_m, hidden = _FAR_M, False
    for start in range(len(road)):
        seen = [i for i in choices if i >= start and _sees_beyond(lengths_m[start : i + 1])]
        if seen:
            reach_m = max(reach_m, sum(lengths_m[start : seen[-1] + 1]) + 1)
            after = [m for i in range(start, seen[-1] + 1) for m in pieces_m.get(road[i], [lengths_m[i]])]
            hidden |= not _sees_beyond(after)
    return reach_m if hidden else None


def _sees_beyond(lengths_m: Sequence[float]) -> bool:
    """Whether a driver on the first of these edges takes the one after the last into account."""
    count, total_m = len(lengths_m), sum(lengths_m)
    return (count < _FAR_EDGES or total_m < _FAR_M) and (count < _NEAR_EDGES or total_m < _NEAR_M)


def _lanes_differ(graph: Graph, name: str) -> bool:
    """Whether it matters in which lane a car reaches the end of this edge."""
    edge = graph.edges[name]
    return any(len(lanes) < len(edge.lanes) for lanes in edge.lanes_to.values())
