"""The link between SUMO's Krauss drivers and a fundamental diagram.

In a steady queue each vehicle takes its length and minimum gap, plus its time gap at the queue's speed. So the
wave speed is that spacing over the time gap, and a lane carries 1 / (time gap + spacing / speed).
"""

import numpy as np

from pevflow.controller.arrays import Floats
from pevflow.sumo_networks.routes import CAR_M, TRUCK_M
from pevflow.sumo_networks.scenario import Drivers, Scenario

_TRUCK_GAP = 1.2
"""Trucks' time gap over cars', until it is fitted."""
_DAWDLE_S = 0.35
"""About what dawdling adds to the time gap at sigma = 1."""


def drivers_from_diagram(scenario: Scenario) -> Drivers:
    road, trucks, usual = scenario.road, scenario.demand.truck_share, Drivers()
    spacing_m = float(np.median(1000 * np.divide(scenario.lanes, road.jam_density_veh_km)))
    gap_m = float(np.clip(spacing_m - _length_m(trucks), 1, 12))
    tau_s = 3.6 * spacing_m / float(np.median(road.wave_speed_kmh)) - _DAWDLE_S * usual.sigma
    tau_s = float(np.clip(tau_s / (1 + (_TRUCK_GAP - 1) * trucks), 1, 3))
    return Drivers(tau_s=round(tau_s, 3), min_gap_m=round(gap_m, 2), truck_tau_s=round(_TRUCK_GAP * tau_s, 3))


def flow_at_veh_h(scenario: Scenario, speed_kmh: Floats) -> Floats:
    """What a queue carries past the last site at a speed."""
    spacing_m, gap_s = _queue(scenario)
    return np.asarray(3600 * scenario.lanes[-1] * speed_kmh / (gap_s * speed_kmh + 3.6 * spacing_m))


def speed_for_kmh(scenario: Scenario, flow_veh_h: Floats) -> Floats:
    """The speed at which a queue carries a flow past the last site, or the limit there if none does."""
    spacing_m, gap_s = _queue(scenario)
    spare = np.maximum(3600 * scenario.lanes[-1] - gap_s * flow_veh_h, 1e-6)
    return np.asarray(np.clip(3.6 * spacing_m * flow_veh_h / spare, 0, _open_kmh(scenario)))


def open_veh_h(scenario: Scenario) -> float:
    return float(flow_at_veh_h(scenario, np.array(_open_kmh(scenario))))


def _open_kmh(scenario: Scenario) -> float:
    return scenario.road.free_speed_kmh[-1] * scenario.drivers.speed_factor


def _queue(scenario: Scenario) -> tuple[float, float]:
    drivers, trucks = scenario.drivers, scenario.demand.truck_share
    gap_s = (1 - trucks) * drivers.tau_s + trucks * drivers.truck_tau_s + _DAWDLE_S * drivers.sigma
    return _length_m(trucks) + drivers.min_gap_m, gap_s


def _length_m(truck_share: float) -> float:
    return CAR_M + truck_share * (TRUCK_M - CAR_M)
