"""Reading what SUMO wrote about a run. These files, not the plug-in, are the source of every SUMO figure."""

from collections.abc import Callable
from pathlib import Path
from xml.parsers import expat

import numpy as np
import pandas as pd

from pevflow.controller.arrays import Floats
from pevflow.controller.settings import RECORD_S
from pevflow.sumo_networks import macro
from pevflow.sumo_networks.errors import SimulationError
from pevflow.sumo_networks.layout import Layout
from pevflow.sumo_networks.scenario import Scenario

_Attributes = dict[str, str]
_TRIP_COLUMNS = ("depart_s", "trip_s", "free_flow_s", "road_delay_s", "station_time_s", "uncounted_s")


def scan(path: Path, visit: Callable[[str, _Attributes], None]) -> None:
    """Call `visit` with each element's tag and attributes."""
    parser = expat.ParserCreate()
    parser.StartElementHandler = visit
    try:
        with path.open("rb") as file:
            parser.ParseFile(file)
    except (expat.ExpatError, FileNotFoundError) as error:
        raise SimulationError(f"{path}: SUMO did not finish this file ({error}). Is the disk full?") from None


def elements(path: Path, tag: str) -> list[_Attributes]:
    found: list[_Attributes] = []
    scan(path, lambda name, attributes: found.append(attributes) if name == tag else None)
    return found


def read_truth(path: Path, scenario: Scenario, layout: Layout, minutes: int) -> tuple[Floats, Floats]:
    """Density and space-mean speed per minute and cell, from edgeData. Parked cars are not in it."""
    cell_of = {edge: cell for cell, edges in enumerate(layout.cells) for edge in edges}
    present, travelled = np.zeros((2, minutes + 1, scenario.cells))
    minute = 0

    def visit(tag: str, attributes: _Attributes) -> None:
        nonlocal minute
        if tag == "interval":
            minute = min(round((float(attributes["begin"]) - scenario.time.begin_s) / RECORD_S), minutes)
        elif tag == "edge" and "density" in attributes:
            edge = attributes["id"]
            vehicles = float(attributes["density"]) * layout.counted[edge][0]
            present[minute, cell_of[edge]] += vehicles
            travelled[minute, cell_of[edge]] += vehicles * 3.6 * float(attributes["speed"])

    scan(path, visit)
    speed_kmh = np.broadcast_to(macro.free_speeds_kmh(scenario), present.shape).copy()
    np.divide(travelled, present, out=speed_kmh, where=present > 0)
    lengths_m = [sum(layout.counted[edge][0] for edge in edges) for edges in layout.cells]
    return (present / lengths_m)[:minutes], speed_kmh[:minutes]


class _Trips:
    """Splits each vehicle's time, edge by edge, into free flow, road delay, station time and uncounted time."""

    def __init__(self, scenario: Scenario, layout: Layout, tripinfos: dict[str, _Attributes], end_s: float) -> None:
        self._tripinfos, self._end_s = tripinfos, end_s
        self._length_m = {edge: length_m for edge, (length_m, _) in layout.counted.items()}
        self._free_s = {edge: 3.6 * length_m / kmh for edge, (length_m, kmh) in layout.counted.items()}
        self._in_station = {edge for place in layout.stations for aisle in place.aisles for edge in aisle.edges}
        self._after = [
            {e for edges in layout.cells[macro.cell_at(scenario, s.position_m + s.length_m) :] for e in edges}
            for s in scenario.station
        ]
        self._vehicle = ""
        self.routes: dict[str, tuple[list[str], list[str]]] = {}

    def visit(self, tag: str, attributes: _Attributes) -> None:
        if tag == "vehicle":
            self._vehicle = attributes["id"]
        elif tag == "route" and "exitTimes" in attributes and self._vehicle in self._tripinfos:
            vehicles, times = self.routes.setdefault(attributes["edges"], ([], []))
            vehicles.append(self._vehicle)
            times.append(attributes["exitTimes"])

    def split(self, route: str) -> tuple[list[str], Floats, Floats]:
        """The vehicles on one route, their rows of _TRIP_COLUMNS, and their delay after each station."""
        edges, (vehicles, texts) = route.split(), self.routes[route]
        infos = [self._tripinfos[vehicle] for vehicle in vehicles]
        depart_s, wait_s, start_m, stop_m, stopped_s = (
            np.array([info[key] for info in infos], dtype=float)
            for key in ("depart", "departDelay", "departPos", "arrivalPos", "stopTime")
        )
        exits_s = np.array(" ".join(texts).split(), dtype=float).reshape(len(vehicles), len(edges))
        reached = exits_s >= 0  # A run that was cut short leaves -1 for the rest of a route.
        times_s = np.column_stack([depart_s - wait_s, np.where(reached, exits_s, self._end_s)])
        spent_s = np.diff(times_s, axis=1)
        free_s = np.array([self._free_s.get(edge, 0.0) for edge in edges]) * reached
        free_s[:, 0] *= 1 - np.minimum(start_m / self._length_m.get(edges[0], np.inf), 1)
        free_s[:, -1] *= np.where(stop_m >= 0, np.minimum(stop_m / self._length_m.get(edges[-1], np.inf), 1), 1)
        counted = np.array([edge in self._free_s for edge in edges])
        station = np.array([edge in self._in_station for edge in edges])
        delay_s = (spent_s - free_s) * counted
        trip_s, station_s = spent_s.sum(axis=1), spent_s[:, station].sum(axis=1)
        uncounted_s = spent_s[:, ~counted & ~station].sum(axis=1)
        # Stops of the vehicle's own, on a counted edge, are no delay.
        own_stops_s = np.clip(stopped_s - station_s - uncounted_s, 0, None) * ~station.any()
        rows = [times_s[:, 0], trip_s, free_s.sum(axis=1), delay_s.sum(axis=1) - own_stops_s, station_s]
        after = [
            delay_s[:, [edge in beyond for edge in edges]].sum(axis=1) + (0 if beyond <= set(edges) else np.nan)
            for beyond in self._after
        ]
        return vehicles, np.column_stack([*rows, uncounted_s + own_stops_s]), np.column_stack(after)


def read_trips(
    folder: Path, scenario: Scenario, layout: Layout, end_s: float
) -> tuple[pd.DataFrame, dict[tuple[str, int], float]]:
    """One row per vehicle from tripinfo.xml and vehroutes.xml, and each one's delay after each station."""
    tripinfos = {info["id"]: info for info in elements(folder / "tripinfo.xml", "tripinfo")}
    trips = _Trips(scenario, layout, tripinfos, end_s)
    scan(folder / "vehroutes.xml", trips.visit)
    parts = [
        ([], np.zeros((0, len(_TRIP_COLUMNS))), np.zeros((0, len(scenario.station)))),
        *map(trips.split, trips.routes),
    ]
    names = [name for part in parts for name in part[0]]
    table = pd.DataFrame(np.concatenate([part[1] for part in parts]), columns=_TRIP_COLUMNS)
    table.insert(0, "vehicle", pd.Series(names, dtype="str"))
    table["time_loss_s"] = np.array(
        [float(tripinfos[n]["timeLoss"]) + float(tripinfos[n]["departDelay"]) for n in names]
    )
    table["arrived"] = np.array([float(tripinfos[n]["arrival"]) >= 0 for n in names], dtype=bool)
    after = np.concatenate([part[2] for part in parts]).tolist()
    extra_travel_s = {(name, i): s for name, row in zip(names, after, strict=True) for i, s in enumerate(row)}
    return table.sort_values(["depart_s", "vehicle"], ignore_index=True), extra_travel_s


def read_energy_kwh(path: Path, layout: Layout) -> float:
    """The energy that SUMO booked at our stations."""
    ours = {aisle.charging_station for place in layout.stations for aisle in place.aisles}
    events = [event for event in elements(path, "chargingEvent") if event["chargingStationId"] in ours]
    return sum(float(event["totalEnergyChargedIntoVehicle"]) for event in events) / 1000


def read_peak_bays(path: Path, layout: Layout) -> int:
    """The most cars that were parked at once at any one of our stations."""
    stops, peak = elements(path, "stopinfo"), 0
    for place in layout.stations:
        ours = {aisle.parking_area for aisle in place.aisles}
        spans = [(float(s["started"]), float(s["ended"])) for s in stops if s.get("parkingArea") in ours]
        peak = max(peak, most_at_once([(start, end if end >= 0 else np.inf) for start, end in spans]))
    return peak


def most_at_once(spans: list[tuple[float, float]]) -> int:
    changes = sorted([(start, 1) for start, _ in spans] + [(end, -1) for _, end in spans])
    return int(np.cumsum([0, *(change for _, change in changes)]).max())
