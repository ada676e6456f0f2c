"""From a user's .sumocfg to a patched copy of it, and a scenario that still lacks its fitted values."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from xml.etree.ElementTree import Element

from pevflow.sumo_networks.attach import stations
from pevflow.sumo_networks.attach.case import adapt_in_place
from pevflow.sumo_networks.attach.census import Census
from pevflow.sumo_networks.attach.copying import CONFIG, OURS, Copier, write_elements
from pevflow.sumo_networks.attach.cuts import seen_by_all_m
from pevflow.sumo_networks.attach.departures import spell_out
from pevflow.sumo_networks.attach.grafting import ROUTING_TYPE, graft
from pevflow.sumo_networks.attach.graph import Graph
from pevflow.sumo_networks.attach.mainline import APPROACH_M, check_edge, find_mainline, starts_m
from pevflow.sumo_networks.attach.reading import TRUE, Config, read_sumocfg, read_tree, top_level
from pevflow.sumo_networks.attach.references import References
from pevflow.sumo_networks.attach.stretch import LOOP_PREFIX, Stretch
from pevflow.sumo_networks.errors import InputError, suggestion
from pevflow.sumo_networks.profiles import DAY_S, clock
from pevflow.sumo_networks.scenario import Scenario
from pevflow.sumo_networks.scenario_file import make_scenario
from pevflow.sumo_networks.xmlfiles import write_config

_BATTERIES = {"device.battery.probability": "1", "device.battery.deterministic": "true"}
"""SUMO cannot add a battery to a car on the road. Without `deterministic` it would reshuffle other devices."""


@dataclass(frozen=True)
class Request:
    config: Path
    from_edge: str
    to_edge: str
    station_edges: Sequence[str]
    parking_areas: Sequence[str]


def draft_scenario(request: Request, folder: Path, values: Mapping[str, object]) -> tuple[Scenario, set[Path]]:
    """Write the copy into the new `folder`. Gives the scenario, with `values` set, and the files that were read."""
    config = read_sumocfg(request.config)
    _check_options(config)
    net = _read_net(config)
    graph, places_of_theirs = Graph(net), _stopping_places(config)
    areas = {node.get("id", ""): node for node in places_of_theirs if node.tag == "parkingArea"}
    mainline, edges, taken = _resolve(request, graph, areas, config.files("net-file")[0])
    before_m = starts_m(graph, graph.upstream(mainline[0], APPROACH_M, mainline) + mainline)
    cuts = [stations.cut_for(edge, graph, mainline, before_m, list(areas)) for edge in edges]
    places = [stations.new_station(f"{LOOP_PREFIX}station{i}", cut) for i, cut in enumerate(cuts)]
    for i, cut in enumerate(cuts):
        graft(net, cut, f"{LOOP_PREFIX}station{i}")
    references, census = References(cuts), Census(config)
    graph, mainline = Graph(net), references.expand(mainline)
    for node in places_of_theirs:
        references.update(node)
    chargers = [node for node in places_of_theirs if node.tag == "chargingStation"]
    for name in taken:
        places.append(
            stations.own_station(f"{LOOP_PREFIX}station{len(places)}", areas[name], chargers, graph, mainline)
        )

    def change(top: Element) -> list[Element]:
        nodes = spell_out(top, config.time_s("begin") or 0.0, config.time_s("end"))
        for node in nodes:
            references.update(node)
            census.add(node)
        return nodes

    copier = Copier(config, folder, change)
    options = copier.copy(net)
    stretch = Stretch(graph, mainline, census.loops)
    places.sort(key=lambda place: place.span_m(graph, stretch.starts_m))
    tables, layout = stretch.tables(places)
    shun = Element("preference", routingType=ROUTING_TYPE, priority="0.0001")
    write_elements(
        folder / OURS, "additional", [shun, *stretch.loops, *(n for place in places for n in place.elements)]
    )
    options["additional-files"] = ",".join(filter(None, [options.get("additional-files"), OURS]))
    write_config(folder / CONFIG, {"aggregate-warnings": 5} | options | _BATTERIES)
    truck_share, battery_share = census.shares()
    tables |= {
        "name": config.path.name.partition(".")[0] or "attached",
        "description": f"{config.path.name} from edge {request.from_edge} to edge {request.to_edge}. "
        f"{stretch.reused_sites} of its {len(layout.sites)} sites lie on loops of its own.",
        "notes": _notes(graph, mainline, stretch, places, census),
        "time": _time(config, census),
        "fleet": {"pev_share": battery_share} if 0 < battery_share < 1 else {},
        "demand": {"flow_veh_h": 0, "truck_share": truck_share},
        "attached": {"config": (folder / CONFIG).resolve(), "battery_share": battery_share, "layout": layout},
    }
    scenario = make_scenario(tables, str(config.path)).with_values(dict(values))
    adapt_in_place(scenario)
    return scenario, copier.sources


def _check_options(config: Config) -> None:
    if config.options.get("mesosim", "").lower() in TRUE:
        raise InputError(f"{config.path}: with mesosim there are no lanes for loops and slip roads. Remove the option.")
    if "load-state" in config.options:
        raise InputError(f"{config.path}: a saved state (load-state) has no station or batteries. Remove the option.")


def _read_net(config: Config) -> Element:
    path = config.files("net-file")[0]
    net = read_tree(path)
    lanes = net.findall("edge/lane")
    if (
        net.tag != "net"
        or not lanes
        or not all({"id", "index", "speed", "length", "shape"} <= set(n.keys()) for n in lanes)
    ):
        raise InputError(f"{path}: this is no SUMO network. Name a .net.xml from netconvert or netedit as net-file.")
    if config.path.name == CONFIG and config.path.with_name(OURS).exists():
        raise InputError(f"{config.path}: this is the copy that pevflow attach wrote. Give the original .sumocfg.")
    return net


def _stopping_places(config: Config) -> list[Element]:
    nodes = (node for path in config.files("additional-files") for node, _ in top_level(path))
    return [node for node in nodes if node.tag in ("parkingArea", "chargingStation")]


def _resolve(
    request: Request, graph: Graph, areas: dict[str, Element], net: Path
) -> tuple[list[str], list[str], list[str]]:
    """The mainline, its edges that get a station, and the parking areas to take.

    A station edge off the mainline stands for the parking area on it.
    """
    check_edge(graph, request.from_edge, "--from-edge", net)
    check_edge(graph, request.to_edge, "--to-edge", net)
    for edge in request.station_edges:
        check_edge(graph, edge, "--station-edge", net)
    for name in request.parking_areas:
        if name not in areas:
            hint = suggestion(name, areas) if areas else "It has none: give --station-edge to have a station built."
            raise InputError(f"--parking-area {name}: {request.config} has no such parkingArea. {hint}")
    area_on = {stations.edge_of(area): name for name, area in reversed(areas.items())}
    wanted = [edge for edge in request.station_edges if edge not in area_on]
    mainline = find_mainline(graph, request.from_edge, request.to_edge, wanted)
    edges = [edge for edge in request.station_edges if edge in mainline or edge not in area_on]
    taken = [*request.parking_areas, *(area_on[edge] for edge in request.station_edges if edge not in edges)]
    if not edges and not taken:
        raise InputError("Say where the station is: give --station-edge, or --parking-area for one of your own.")
    if len(set(edges)) < len(edges) or len(set(taken)) < len(taken):
        raise InputError("The same station is given twice. Each needs an edge or a parkingArea of its own.")
    return mainline, edges, taken


def _time(config: Config, census: Census) -> dict[str, str]:
    """SUMO's second 0 is midnight."""
    end_s = config.time_s("end")
    first_s, last_s = max(census.first_s, config.time_s("begin") or 0), min(census.last_s, end_s or math.inf)
    if first_s >= last_s:
        raise InputError(
            f"{config.path}: no vehicle sets off between its begin and end, so there is no traffic to fit. "
            "If a script adds your vehicles, put a typical demand in a route file."
        )
    if first_s >= DAY_S:
        raise InputError(f"{config.path}: its traffic begins after second {DAY_S:,}. Move it into the first day.")
    begin_s = 60 * math.floor(first_s / 60)
    end_s = min(60 * math.ceil(last_s / 60), begin_s + DAY_S - 60 * (begin_s > 0))
    return {"begin": clock(begin_s), "end": "24:00" if end_s == DAY_S else clock(end_s)}


def _notes(
    graph: Graph, mainline: list[str], stretch: Stretch, places: list[stations.Place], census: Census
) -> list[str]:
    notes = []
    for i, place in enumerate(places):
        exit_m = place.span_m(graph, stretch.starts_m)[0]
        if not place.built:
            stations.check_approach(place, exit_m)
        if exit_m < seen_by_all_m(graph.edges[place.exit_edge]):
            notes.append(f"Only {exit_m:.0f} m of road lead to station {i}, so in free flow some PEVs pass it unasked.")
    inside = [e for e in mainline if e in census.trip_starts - {mainline[0]} or e in census.trip_ends - {mainline[-1]}]
    if inside:
        notes.append(
            f"Trips begin or end within the stretch (on {', '.join(inside[:5])}). No loop counts them there, "
            "so the CTM lacks them."
        )
    if graph.edges.keys() - stretch.starts_m.keys() and graph.upstream(
        next(iter(stretch.starts_m)), 1, stretch.starts_m
    ):
        notes.append(
            f"Delay counts from {APPROACH_M:,.0f} m before the stretch. A longer queue is not counted in full."
        )
    if census.has_curves:
        notes.append("Charge curves limit each plan's power. At other chargers, their cars take one steady power.")
    return notes
