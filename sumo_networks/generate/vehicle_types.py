"""SUMO's vehicle types on a generated road, and the places where their time gaps change.

A slope, a bend or a weave lowers capacity without taking a lane away. SUMO has no such property of an edge, so each
site has its own copy of the types, which a vehicle takes on as it drives in. SUMO's calibrators do that when they
are given a type and no flow (sumo.dlr.de/docs/Simulation/Calibrator.html). They then add and remove nobody.
"""

import itertools

from pevflow.scenario.drivers import Drivers
from pevflow.scenario.schema import Scenario
from pevflow.sumo_networks.generate.geometry import junctions, segments
from pevflow.sumo_networks.xmlfiles import element

CAR_M, TRUCK_M = 4.5, 15.0
KINDS = ("car", "pev", "truck")
IDM_DELTA = 8
"""IDM's exponent. With the usual 4, traffic at capacity would be far slower than on a real motorway.
With 16, drivers brake hard whenever they change to a slower lane."""
_TRUCK_ACCEL_SHARE = 0.7
_EMERGENCY_M_S2 = 9
"""Alike for all under IDM, whose cars brake this hard for a lower limit, so that trucks do not run into them."""
_TOUCHING = 0.1
"""Nearer than this share of the gap at a standstill is a collision. It is SUMO's own value for IDM. For Krauss SUMO
takes 1, and would remove a car that is still two metres behind its leader."""
_LEAST_GAP_S = 1.0
"""SUMO's step. Drivers with a shorter time gap collide."""
_FOR_EVER_S = 10**7


def entering_types(drivers: Drivers) -> list[str]:
    """The types with which vehicles set off."""
    factor = drivers.site_gap_factors[0] if drivers.site_gap_factors else 1
    return [_type(drivers, kind, kind, factor) for kind in KINDS]


def local_type(kind: str, site: int) -> str:
    return f"{kind}_site{site}"


def time_gap_s(drivers: Drivers, kind: str, factor: float) -> float:
    return max(factor * (drivers.truck_tau_s if kind == "truck" else drivers.tau_s), _LEAST_GAP_S)


def local_gaps(scenario: Scenario) -> list[str]:
    """Each site's types, and calibrators wherever vehicles come into its part of the road."""
    drivers, factors = scenario.drivers, scenario.drivers.site_gap_factors
    if not factors:
        return []
    lines = [_type(drivers, kind, local_type(kind, i), factor) for i, factor in enumerate(factors) for kind in KINDS]
    joining_m = {at_m for at_m, joins in junctions(scenario) if joins}
    for before, segment in itertools.pairwise(segments(scenario)):
        if segment.site != before.site or segment.start_m in joining_m:
            for kind in KINDS:
                applies = " ".join([kind, *(local_type(kind, site) for site in range(segment.site))])
                place = {"id": f"{segment.id}_{kind}", "edge": segment.id, "pos": 0, "period": 60, "jamThreshold": 0}
                change = element("flow", {"begin": 0, "end": _FOR_EVER_S, "type": local_type(kind, segment.site)})
                lines.append(element("calibrator", place | {"vTypes": applies}, [change]))
    return lines


def _type(drivers: Drivers, kind: str, name: str, gap_factor: float) -> str:
    values: dict[str, object] = {"id": name, "tau": time_gap_s(drivers, kind, gap_factor)}
    values |= {"minGap": drivers.min_gap_m, "lcAssertive": drivers.assertive, "lcKeepRight": drivers.keep_right}
    values |= {"lcSpeedGain": drivers.overtaking, "lcStrategic": drivers.lookahead}
    if not drivers.keep_right:  # Otherwise the right lanes would run half empty beside a queue.
        values |= {"lcSpeedGainRight": 1, "lcOvertakeRight": 1}
    idm = drivers.model == "idm"
    values |= {"decel": 3 if idm else 4.5}
    values |= (
        {"carFollowModel": "IDM", "delta": IDM_DELTA, "emergencyDecel": _EMERGENCY_M_S2}
        if idm
        else {"sigma": drivers.sigma, "collisionMinGapFactor": _TOUCHING}
    )
    if kind == "truck":
        values |= {"vClass": "truck", "length": TRUCK_M, "speedDev": drivers.speed_dev / 2, "color": "0.5,0.5,0.5"}
        values |= {"accel": _TRUCK_ACCEL_SHARE * drivers.accel_m_s2} if idm else {}
        return element("vType", values | {"maxSpeed": drivers.truck_speed_kmh / 3.6})
    values |= {"length": CAR_M, "accel": drivers.accel_m_s2, "speedDev": drivers.speed_dev}
    if kind == "car":
        return element("vType", values | {"color": "0.7,0.7,0.7"})
    battery = [
        element("param", {"key": "has.battery.device", "value": "true"}),
        element("param", {"key": "device.battery.capacity", "value": 1e5}),
    ]
    return element("vType", values | {"color": "0,114,178", "emissionClass": "Energy/unknown"}, battery)
