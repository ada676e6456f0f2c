"""One station in SUMO: finding the players, steering cars in and out, and seeing what they really do."""

from dataclasses import dataclass
from typing import Any

from traci.exceptions import TraCIException

from pevflow.controller.fleet import Driver
from pevflow.controller.interface import DECISION_M, SPEED_MARGIN_M_S, TOO_LATE_M, Loss, StationEvents, StationOrders
from pevflow.controller.settings import Station
from pevflow.plugin.pevs import Pevs
from pevflow.sumo_networks.layout import Aisle, StationLayout

_GIVE_UP_S = 40.0
"""A car that has stood this long at the exit, in the wrong lane, drives on."""
_UNTIL_RELEASED_S = 1e7
_FULL_KWH = 0.001


@dataclass(slots=True)
class _Guest:
    aisle: Aisle
    route: list[str]
    """Its own route from the exit edge on."""
    parked: bool = False
    released: bool = False
    drawing: bool = False
    full_s: float = float("inf")
    """When its battery would be full at the present power."""


class StationLink:
    """Turns SUMO's state into events for the controller, and the controller's orders into TraCI commands."""

    def __init__(self, station: Station, place: StationLayout, interval_s: int, pevs: Pevs, connection: Any) -> None:
        self._efficiency, self._place, self._interval_s, self._pevs = station.efficiency, place, interval_s, pevs
        self._sumo, self._vehicle = connection, connection.vehicle
        self._refusal = getattr(connection, "TraCIException", TraCIException)
        self._seen: set[str] = set()
        self._coming: dict[str, Driver] = {}
        self._players: dict[str, tuple[Driver, list[str]]] = {}
        self._guests: dict[str, _Guest] = {}
        self._taken = dict.fromkeys(place.aisles, 0)
        self._turn = 0
        self.peak_plugs = 0
        """The most batteries that SUMO has been seen to charge at once."""

    def events(self, time_s: float) -> StationEvents:
        events = StationEvents()
        self._find_players(events)
        if self._guests:
            self._follow_guests(events, time_s)
        return events

    def carry_out(self, orders: StationOrders, time_s: float) -> None:
        for vehicle in orders.divert:
            self._divert(*self._players[vehicle])
        for vehicle, power_kw in orders.power_kw.items():
            battery_kw = self._efficiency * power_kw
            self._pevs.charge(vehicle, battery_kw)
            if battery_kw:
                self._guests[vehicle].full_s = time_s + 3600 * self._pevs.room_kwh(vehicle) / battery_kw
        for vehicle in orders.release:
            self._vehicle.resume(vehicle)
            self._guests[vehicle].released = True

    def _find_players(self, events: StationEvents) -> None:
        """Each PEV plays in the last round before it could be within DECISION_M of the exit."""
        self._players, coming, present = {}, {}, set()
        for edge, start_m in self._place.approach:
            vehicles = self._sumo.edge.getLastStepVehicleIDs(edge)
            present.update(vehicles)
            for vehicle in vehicles:
                if vehicle in self._seen:
                    driver = self._coming.get(vehicle)
                else:
                    self._seen.add(vehicle)
                    driver = self._pevs.driver(vehicle)
                if driver is None:
                    continue
                distance_m = start_m - self._vehicle.getLanePosition(vehicle)
                if distance_m > DECISION_M + self._interval_s * (self._vehicle.getSpeed(vehicle) + SPEED_MARGIN_M_S):
                    coming[vehicle] = driver
                elif distance_m >= TOO_LATE_M and (route := self._route_past_station(vehicle)):
                    self._players[vehicle] = self._pevs.as_now(driver), route
                    events.approaching.append((self._players[vehicle][0], distance_m))
        # A PEV inside a junction is on no edge, and must not be forgotten.
        self._coming = coming | {vehicle: driver for vehicle, driver in self._coming.items() if vehicle not in present}

    def _route_past_station(self, vehicle: str) -> list[str] | None:
        route = list(self._vehicle.getRoute(vehicle))[self._vehicle.getRouteIndex(vehicle) :]
        exit_edge, merge_edge = self._place.exit_edge, self._place.merge_edge
        return route if exit_edge in route and merge_edge in route[route.index(exit_edge) :] else None

    def _divert(self, driver: Driver, route: list[str]) -> None:
        aisles = self._place.aisles
        self._turn = (self._turn + 1) % len(aisles)
        aisle = max(aisles[self._turn :] + aisles[: self._turn], key=lambda aisle: aisle.bays - self._taken[aisle])
        leave = route.index(self._place.exit_edge)
        rejoin = route.index(self._place.merge_edge, leave)
        self._pevs.prepare(driver)
        self._vehicle.setRoute(driver.id, [*route[: leave + 1], *aisle.edges, *route[rejoin:]])
        self._vehicle.setParkingAreaStop(driver.id, aisle.parking_area, duration=_UNTIL_RELEASED_S)
        self._guests[driver.id] = _Guest(aisle, route[leave:])
        self._taken[aisle] += 1

    def _follow_guests(self, events: StationEvents, time_s: float) -> None:
        in_bays = {v for aisle in self._place.aisles for v in self._sumo.parkingarea.getVehicleIDs(aisle.parking_area)}
        for vehicle, guest in self._guests.items():
            if vehicle not in in_bays:
                if guest.released:
                    events.left.append(vehicle)
                elif loss := self._loss(vehicle, guest):
                    events.lost[vehicle] = loss
            elif not guest.parked:
                guest.parked = True
                events.parked.append(vehicle)
            elif time_s >= guest.full_s and not guest.released and self._pevs.room_kwh(vehicle) < _FULL_KWH:
                events.filled.append(vehicle)
        for vehicle in (*events.left, *events.lost):
            self._taken[self._guests.pop(vehicle).aisle] -= 1
        # SUMO's own output counts a waiting car as charging at 0 W. Here a car counts from when energy is seen
        # to flow until it is seen to stop.
        for vehicle, guest in self._guests.items():
            if guest.parked and (guest.released or not guest.drawing):
                guest.drawing = self._pevs.drawing(vehicle)
        self.peak_plugs = max(self.peak_plugs, sum(guest.drawing for guest in self._guests.values()))

    def _loss(self, vehicle: str, guest: _Guest) -> Loss | None:
        """Why a car that should be on its way in, or in its bay, will not charge here."""
        try:
            edge = self._vehicle.getRoadID(vehicle)
        except self._refusal:
            return "removed"
        if guest.parked:  # Another controller has sent it on.
            return "removed"
        if not any(stop.stoppingPlaceID == guest.aisle.parking_area for stop in self._vehicle.getStops(vehicle)):
            return "missed_exit" if guest.aisle.edges[-1] not in self._vehicle.getRoute(vehicle) else "teleported"
        if edge == self._place.exit_edge and self._stuck_at_exit(vehicle):
            self._vehicle.setParkingAreaStop(vehicle, guest.aisle.parking_area, duration=0)
            self._vehicle.setRoute(vehicle, guest.route)
            return "missed_exit"
        return None

    def _stuck_at_exit(self, vehicle: str) -> bool:
        if self._vehicle.getWaitingTime(vehicle) < _GIVE_UP_S:
            return False
        lane = self._vehicle.getLaneID(vehicle)
        return not any(best[0] == lane and best[3] == 0 for best in self._vehicle.getBestLanes(vehicle))
