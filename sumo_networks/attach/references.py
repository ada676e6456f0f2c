"""Pointing a user's routes, stops, detectors and signs at the pieces of an edge that a station has cut."""

import itertools
from collections.abc import Iterable
from xml.etree.ElementTree import Element

from pevflow.sumo_networks.attach.cuts import HEAD, JOINING, LEAVING, TAIL, Cut
from pevflow.sumo_networks.attach.reading import number

_ALONG_WHOLE_EDGE = ("route", "walk", "tranship", "edgeData", "laneData")
_AREA_DETECTORS = ("laneAreaDetector", "e2Detector")
_SPANS = ("stop", "busStop", "trainStop", "containerStop", "parkingArea", "chargingStation", "overheadWireSegment")
_TRAVELLERS = ("vehicle", "trip", "flow", "walk", "ride", "personTrip", "transport", "tranship")
_SHORTEST_M = 0.2


class References:
    """What acts as a car enters an edge, such as a rerouter, stays on the first piece and needs no change."""

    def __init__(self, cuts: Iterable[Cut]) -> None:
        self._cuts = {cut.edge: cut for cut in cuts}
        self._routes: dict[str, list[str]] = {}
        """Named routes over a cut edge, as they were."""

    def update(self, top: Element) -> None:
        for node in list(top.iter()):
            if node.tag in _TRAVELLERS:
                self._traveller(node)
            if node.tag in _ALONG_WHOLE_EDGE and not self._cuts.keys().isdisjoint(node.get("edges", "").split()):
                edges = node.attrib["edges"].split()
                if node.tag == "route" and "id" in node.attrib:
                    self._routes[node.attrib["id"]] = edges
                node.set("edges", " ".join(self.expand(edges)))
                node.attrib.pop("exitTimes", None)
            elif node.tag in _AREA_DETECTORS:
                self._area(node)
            elif node.tag == "variableSpeedSign":
                node.set("lanes", " ".join(n for lane in node.get("lanes", "").split() for n in self._beside(lane)))
            elif node.tag in ("destProbReroute", "tazSink") and (cut := self._cuts.get(node.get("id", ""))):
                node.set("id", cut.pieces[TAIL])
            elif node.tag == "interval":
                node[:] = [new for child in node for new in self._closings(child)]
            elif node.tag == "param" and top.tag == "tlLogic" and (found := self._lane(node.get("key", ""))):
                node.set("key", found[0].lane(TAIL, found[1]))
            else:
                self._place(node)

    def expand(self, edges: Iterable[str]) -> list[str]:
        return [piece for edge in edges for piece in (self._cuts[edge].pieces if edge in self._cuts else [edge])]

    def _lane(self, lane: str) -> tuple[Cut, int] | None:
        edge, _, index = lane.rpartition("_")
        return (self._cuts[edge], int(index)) if edge in self._cuts and index.isdecimal() else None

    def _along(self, lane: str) -> list[str]:
        found = self._lane(lane)
        return [found[0].lane(piece, found[1]) for piece in range(TAIL + 1)] if found else [lane]

    def _beside(self, lane: str) -> list[str]:
        """The pieces of a lane, and the side lanes that lie next to it."""
        found = self._lane(lane)
        if found and found[1] == found[0].kerb:
            return self._along(lane) + [f"{found[0].pieces[piece]}_{found[1]}" for piece in (LEAVING, JOINING)]
        return self._along(lane)

    def _closings(self, node: Element) -> list[Element]:
        if node.tag != "closingLaneReroute":
            return [node]
        return [Element(node.tag, node.attrib, id=lane) for lane in self._along(node.get("id", ""))]

    def _place(self, node: Element) -> None:
        """A point moves to its piece. A stopping place moves to the piece with its end, and must fit on that."""
        cut, index = self._lane(node.get("lane", "")) or (self._cuts.get(node.get("edge", "")), None)
        if cut is None:
            return
        if node.tag in _SPANS:
            end_m = number(node.get("endPos"))
            piece, end_m = cut.find(cut.bounds_m[-1] if end_m is None else end_m)
            start_m = number(node.get("startPos", None if node.tag == "stop" else "0"))
            node.set("endPos", str(max(end_m, _SHORTEST_M)))
            if start_m is not None:
                start_m = min(cut.along(start_m) - cut.bounds_m[piece], end_m - _SHORTEST_M)
                node.set("startPos", f"{max(start_m, 0):.2f}")
        elif (position_m := number(node.get("pos"))) is not None:
            piece, position_m = cut.find(position_m)
            node.set("pos", str(position_m))
        else:
            piece = HEAD
        node.attrib |= {"edge": cut.pieces[piece]} if index is None else {"lane": cut.lane(piece, index)}

    def _area(self, node: Element) -> None:
        """A detector along lanes becomes one along their pieces."""
        lanes = (node.get("lanes") or node.get("lane", "")).split()
        if not any(map(self._lane, lanes)):
            return
        first, last = self._lane(lanes[0]), self._lane(lanes[-1])
        start_m, end_m, length_m = (number(node.get(key)) for key in ("pos", "endPos", "length"))
        if first and length_m is not None and "lanes" not in node.attrib:
            if start_m is not None:
                end_m = first[0].along(start_m) + length_m
            else:
                start_m = (first[0].bounds_m[-1] if end_m is None else first[0].along(end_m)) - length_m
            if start_m < 0 or (end_m or 0) > first[0].bounds_m[-1]:  # SUMO finds the lanes beyond this edge.
                key = "pos" if "pos" in node.attrib else "endPos"
                piece, at_m = first[0].find(number(node.get(key)) or first[0].bounds_m[-1] * (key == "endPos"))
                node.attrib |= {"lane": first[0].lane(piece, first[1]), key: str(at_m)}
                return
        pieces = [piece for lane in lanes for piece in self._along(lane)]
        if last:
            piece, end_m = last[0].find(last[0].bounds_m[-1] if end_m is None else end_m)
            del pieces[len(pieces) - TAIL + piece :]
        if first:
            piece, start_m = first[0].find(start_m or 0)
            del pieces[:piece]
        for key in ("lane", "lanes", "length"):
            node.attrib.pop(key, None)
        node.set("lanes" if len(pieces) > 1 else "lane", " ".join(pieces))
        node.attrib |= {key: str(at_m) for key, at_m in (("pos", start_m), ("endPos", end_m)) if at_m is not None}

    def _traveller(self, node: Element) -> None:
        """It sets off and arrives where it did."""
        inner, named = node.find("route"), [node.get("from", ""), *node.get("via", "").split(), node.get("to", "")]
        route = self._routes.get(node.get("route", ""), [] if inner is None else inner.get("edges", "").split())
        for end, key, default in (("depart", "from", 0), ("arrival", "to", len(route) - 1)):
            at = number(node.get(f"{end}Edge"))
            index = default if at is None else int(at)
            on_route = 0 <= index < len(route)
            cut = self._cuts.get(route[index] if on_route else node.get(key, ""))
            piece = self._end(node, end, cut) if cut else HEAD
            if cut and not on_route:
                node.set(key, cut.pieces[piece])
            elif on_route and (at is not None or (cut and piece != (HEAD if end == "depart" else TAIL))):
                node.set(f"{end}Edge", str(len(self.expand(route[:index])) + piece))
        if "via" in node.attrib and not self._cuts.keys().isdisjoint(named):
            # With `via`, SUMO finds a stop only on an edge that the trip names.
            pieces = self.expand(edge for edge, _ in itertools.groupby(named))
            first, last = pieces.index(node.get("from", "")), pieces[::-1].index(node.get("to", ""))
            node.set("via", " ".join(pieces[first + 1 : len(pieces) - last - 1]) or node.get("to", ""))

    def _end(self, node: Element, end: str, cut: Cut) -> int:
        position_m, lane = number(node.get(f"{end}Pos")), number(node.get(f"{end}Lane"))
        if position_m is None:
            return HEAD if end == "depart" else TAIL
        piece, position_m = cut.find(position_m)
        node.set(f"{end}Pos", str(position_m))
        if lane is not None:
            node.set(f"{end}Lane", str(cut.index(piece, int(lane))))
        return piece
