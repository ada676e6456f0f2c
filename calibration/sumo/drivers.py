"""The link between SUMO's drivers and what a road carries.

In a steady queue at speed v each vehicle takes its length and minimum gap s, plus its time gap T. So a lane carries
q = 1 / (T + s / v), and waves run upstream at s / T (Newell's model, which Krauss and IDM both approach in a queue).
"""

import numpy as np

from pevflow.controller.arrays import Floats
from pevflow.scenario import ctm_view
from pevflow.scenario.drivers import Drivers
from pevflow.scenario.schema import Scenario
from pevflow.sumo_networks.generate.geometry import segments, speed_limits_kmh
from pevflow.sumo_networks.generate.vehicle_types import CAR_M, TRUCK_M

TRUCK_GAP = 1.2
"""Trucks' time gap over cars'."""
LEAST_TAU_S = 1.0
"""SUMO's step. Drivers with a shorter time gap collide."""
FREE_SHARE, DISCHARGE_SHARE = 0.94, 0.86
"""About what the drivers carry on a free road and out of a bottleneck, as shares of 1 / (T + s / v)."""
_IDM_SHARE = 0.84
_FIRST = Drivers(
    speed_factor=1.075,
    speed_dev=0.03,
    sigma=0.3,
    accel_m_s2=2.6,
    assertive=2.5,
    min_gap_m=2.2,
    overtaking=0.45,
    wide_exit_veh_h=1200,
)
_DAWDLE_S = 0.35
"""About what Krauss's dawdling adds to the time gap at sigma = 1."""
_KEEP_RIGHT_LANES = 3
_WIDE_LANE_FACTORS = (0.96, 1.04)
"""Without faster lanes on the left, those of a wide road would stay empty."""
_NECK = 1.1
"""A cell whose capacity is within this factor of the one before is no bottleneck."""


def drivers_from_diagram(scenario: Scenario) -> Drivers:
    """A first guess, with no run of SUMO: the time gap at which the best lane discharges its capacity.

    Other cells' capacities may be mere lower bounds. So a cell gets a gap of its own only where the capacity falls
    and no lane ends.
    """
    scenario = scenario.model_copy(update={"drivers": _FIRST})
    capacity_veh_h = np.full(scenario.cells, scenario.road.capacity_veh_h)
    gaps_s = time_gap_for_s(scenario, capacity_veh_h / scenario.lanes / DISCHARGE_SHARE)
    drivers = first_drivers(scenario, float(gaps_s.min()))
    necks = (_NECK * capacity_veh_h[1:] < capacity_veh_h[:-1]) & (np.diff(scenario.lanes) >= 0)
    factors = np.where(necks, np.maximum(gaps_s[1:] / drivers.tau_s, 1), 1)
    return changed(drivers, site_gap_factors=np.append([1, 1], factors) if necks.any() else ())


def first_drivers(scenario: Scenario, tau_s: float) -> Drivers:
    """With what a road needs so that its merges and lane drops are no bottlenecks of their own.

    Ramps are nearly as fast as the road. Drivers leave a lane that ends early, and do not keep right on a wide road.
    """
    free_kmh = float(np.median(scenario.road.free_speed_kmh)) * (1 - scenario.road.speed_drop / 2)
    speeds = {"truck_speed_kmh": min(0.92 * free_kmh, 105), "ramp_speed_kmh": 0.9 * free_kmh}
    first = changed(_FIRST, tau_s=max(tau_s, LEAST_TAU_S), **speeds)
    if len(set(scenario.lanes)) > 1 or any(ramp.share for ramp in scenario.ramps):
        first = changed(first, lookahead=4)
    wide = max(scenario.lanes) > _KEEP_RIGHT_LANES
    return changed(first, keep_right=0, lane_speed_factors=_WIDE_LANE_FACTORS) if wide else first


def drivers_on(day: Scenario, fitted: Scenario) -> Drivers:
    """The fitted drivers, with time gaps that change the narrowest place's flow as the day changes the capacities.

    The speed limits follow the day's free speeds by themselves.
    """
    drivers = fitted.drivers
    if day.road == fitted.road:
        return drivers
    gap_s = drivers.tau_s * max(drivers.site_gap_factors or (1,))
    usual_s, today_s = (3.6 * spacing_m(fitted) / np.median(ctm_view.free_speeds_kmh(s)) for s in (fitted, day))
    factor = float((gap_s + usual_s) / ctm_view.capacity_share(day, fitted) - today_s) / gap_s
    return changed(drivers, tau_s=max(drivers.tau_s * factor, LEAST_TAU_S))


def changed(drivers: Drivers, **values: float | Floats | tuple[float, ...]) -> Drivers:
    """With each value held to what a scenario allows. Trucks' time gap follows that of cars."""
    held: dict[str, object] = {}
    for key, value in values.items():
        schema = Drivers.model_json_schema()["properties"][key]
        limits = schema.get("items", schema)
        clipped = np.clip(value, limits["minimum"], limits["maximum"]).round(3).tolist()
        held[key] = tuple(clipped) if "items" in schema else clipped
        if key == "tau_s":
            held["truck_tau_s"] = round(TRUCK_GAP * clipped, 3)
    return drivers.model_copy(update=held)


def site_lanes(scenario: Scenario) -> Floats:
    """The through lanes at each site's loops."""
    return np.array([*scenario.lanes, scenario.lanes[-1]], dtype=float)


def time_gap_for_s(scenario: Scenario, lane_veh_h: Floats) -> Floats:
    """The cars' time gap T = 1 / q - s / v at which a lane carries q, at 90% of the free speed."""
    speed_m_s = 0.9 * float(np.median(ctm_view.free_speeds_kmh(scenario))) / 3.6
    gap_s = 3600 / np.maximum(lane_veh_h, 100) - spacing_m(scenario) / speed_m_s
    return np.asarray(np.maximum(gap_s / (1 + (TRUCK_GAP - 1) * scenario.demand.truck_share), 1))


def spacing_m(scenario: Scenario) -> float:
    """The road that the mean vehicle takes at a standstill (s)."""
    return CAR_M + scenario.demand.truck_share * (TRUCK_M - CAR_M) + scenario.drivers.min_gap_m


def flow_at_veh_h(scenario: Scenario, speed_kmh: Floats) -> Floats:
    """What a queue carries past the last site at a speed: lanes / (T + s / v)."""
    headway = _last_gap_s(scenario) * speed_kmh + 3.6 * spacing_m(scenario)
    return np.asarray(3600 * scenario.lanes[-1] * speed_kmh / headway)


def speed_for_kmh(scenario: Scenario, flow_veh_h: Floats) -> Floats:
    """The speed at which a queue carries a flow past the last site, or the limit there if none does."""
    top_kmh = open_kmh(scenario)
    flow_veh_h = np.minimum(flow_veh_h, flow_at_veh_h(scenario, np.array(top_kmh)))
    spare = np.maximum(3600 * scenario.lanes[-1] - _last_gap_s(scenario) * flow_veh_h, 1e-6)
    return np.asarray(np.clip(3.6 * spacing_m(scenario) * flow_veh_h / spare, 0, top_kmh))


def open_kmh(scenario: Scenario) -> float:
    """The speed limit after the last site while nothing holds traffic back."""
    return max(speed_limits_kmh(scenario, segments(scenario)[-1]))


def _last_gap_s(scenario: Scenario) -> float:
    drivers, trucks = scenario.drivers, scenario.demand.truck_share
    gap_s = ((1 - trucks) * drivers.tau_s + trucks * drivers.truck_tau_s) * (drivers.site_gap_factors or (1,))[-1]
    return gap_s / _IDM_SHARE if drivers.model == "idm" else gap_s + _DAWDLE_S * drivers.sigma
