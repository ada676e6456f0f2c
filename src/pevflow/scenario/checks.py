"""Checks that span several tables of a scenario."""

import itertools
import math

import numpy as np

from pevflow.controller.interface import TOO_LATE_M
from pevflow.scenario.road import Diagram
from pevflow.scenario.tables import JUNCTION_SPACING_M, LONGEST_DRAIN_S, MAX_VEHICLES, ScenarioTables
from pevflow.support.errors import suggestion

_PER_CELL = ("free_speed_kmh", "wave_speed_kmh", "capacity_veh_h", "jam_density_veh_km")
_LEAST_FINAL_FLOW_VEH_H, _LEAST_FINAL_SPEED_KMH = 100, 1
_END_MARGIN_M = 10


def check(scenario: ScenarioTables) -> None:
    """Raise ValueError, naming the keys, where they do not agree."""
    _check_cells(scenario)
    _check_places(scenario)
    _check_loops(scenario)
    _check_size(scenario)
    if scenario.game.solver not in ("exact", "glpk"):
        from pevflow.controller.game.solvers import available

        if not available(scenario.game.solver):
            raise ValueError(
                f"game.solver: Pyomo has no working solver '{scenario.game.solver}' here that can solve a MILP. "
                "Install it, or use another. "
                + suggestion(scenario.game.solver, ("exact", "glpk", "highs")).rstrip(".")
            )


def _check_cells(scenario: ScenarioTables) -> None:
    cells, road = scenario.cells, scenario.road
    diagrams: dict[str, Diagram] = {"road": road} | ({"twin": scenario.twin} if scenario.twin else {})
    lists = {f"{name}.{key}": getattr(table, key) for name, table in diagrams.items() for key in _PER_CELL}
    if scenario.twin and scenario.twin.ramp_priority:
        lists["twin.ramp_priority"] = scenario.twin.ramp_priority
    for key, values in (lists | {"road.lanes": road.lanes}).items():
        if len(values) not in (1, cells):
            raise ValueError(f"{key} has {len(values)} values for {cells} cells. Give one per cell, or one for all")
    if road.sites and len(road.sites) != cells + 1:
        raise ValueError(f"road.sites has {len(road.sites)} names, but {cells} cells have {cells + 1} sites")
    for key in ("site_speed_factors", "site_gap_factors"):
        if (count := len(getattr(scenario.drivers, key))) not in (0, cells + 1):
            raise ValueError(f"drivers.{key} has {count} values for {cells + 1} sites. Give one per site, or []")
    for name, table in diagrams.items():
        if np.any(np.divide(table.capacity_veh_h, table.free_speed_kmh) >= table.jam_density_veh_km):
            raise ValueError(f"{name}.jam_density_veh_km must be above capacity_veh_h / free_speed_kmh")
    if scenario.attached:
        layout = scenario.attached.layout
        if (len(layout.cells), len(layout.stations)) != (cells, len(scenario.station)):
            raise ValueError(
                "the cells or stations differ from those of the attached network. Run pevflow attach again"
            )
        for station, place in zip(scenario.station, layout.stations, strict=True):
            if not place.built and station.bays > place.aisles[0].bays:
                raise ValueError(
                    f"station.plugs and waiting_bays come to {station.bays}, but parkingArea "
                    f"'{place.aisles[0].parking_area}' holds {place.aisles[0].bays}. Lower them, or enlarge it and "
                    "run pevflow attach again"
                )


def _check_places(scenario: ScenarioTables) -> None:
    end_m = scenario.sites_m[-1]
    places = [(ramp.position_m, f"ramps.{i}.position_m") for i, ramp in enumerate(scenario.ramps)]
    for i, station in enumerate(scenario.station):
        name = "station" if len(scenario.station) == 1 else f"station.{i}"
        places += [
            (station.position_m, f"{name}.position_m"),
            (station.position_m + station.length_m, f"the merge of {name}"),
        ]
    margin_m = 0 if scenario.attached else _END_MARGIN_M
    for position_m, name in places:
        if not margin_m <= position_m <= end_m - margin_m:
            raise ValueError(
                f"{name} is at {position_m:g} m. It must lie between {margin_m} and {end_m - margin_m:g} m"
            )
    spans = sorted((s.position_m, s.position_m + s.length_m) for s in scenario.station)
    for (_, merge_m), (exit_m, _) in itertools.pairwise(spans):
        if exit_m < merge_m:
            raise ValueError(f"the station at {exit_m:g} m begins before the one before it ends, at {merge_m:g} m")
    if scenario.attached:
        return
    _check_approach(scenario)
    for (first_m, first), (second_m, second) in itertools.pairwise(sorted(places)):
        if second_m - first_m < JUNCTION_SPACING_M:
            raise ValueError(
                f"{first} ({first_m:g} m) and {second} ({second_m:g} m) must be {JUNCTION_SPACING_M:g} m or more apart"
            )


def _check_approach(scenario: ScenarioTables) -> None:
    """A game must fall between a fast car's setting off and its being too near the first exit to take it."""
    drivers, road = scenario.drivers, scenario.road
    speed_m_s = road.free_speed_kmh[0] / 3.6 * drivers.speed_factor * (1 + 3 * drivers.speed_dev)
    needed_m = TOO_LATE_M + scenario.game.interval_s * speed_m_s - min(s.position_m for s in scenario.station)
    if road.approach_m < needed_m:
        raise ValueError(
            "road.approach_m is so short that cars would pass the station between two games. "
            f"Raise it to {math.ceil(needed_m)} m, or lower game.interval_s"
        )


def _check_loops(scenario: ScenarioTables) -> None:
    loops, interval_s = scenario.loops, scenario.game.interval_s
    if loops.period_s % interval_s:
        raise ValueError(f"loops.period_s must be a multiple of game.interval_s ({interval_s})")
    for key, sites in (("dead", loops.dead), ("stuck", loops.stuck)):
        if sites and max(sites) > scenario.cells:
            raise ValueError(f"loops.{key} names site {max(sites)}, but the sites are 0 to {scenario.cells}")


def _check_size(scenario: ScenarioTables) -> None:
    span = np.array([scenario.time.begin_s, scenario.time.end_s], dtype=float)
    flows = [scenario.demand.flow_veh_h, *(ramp.flow_veh_h for ramp in scenario.ramps if ramp.flow_veh_h)]
    vehicles = sum(flow.total(span)[-1] for flow in flows)
    if vehicles > MAX_VEHICLES:
        raise ValueError(f"{vehicles:,.0f} vehicles are above the limit of {MAX_VEHICLES:,}. Shorten the time")
    for key, profile, least in (
        ("downstream.supply_veh_h", scenario.downstream.supply_veh_h, _LEAST_FINAL_FLOW_VEH_H),
        ("twin.supply_veh_h", scenario.twin and scenario.twin.supply_veh_h, _LEAST_FINAL_FLOW_VEH_H),
        ("downstream.speed_kmh", scenario.downstream.speed_kmh, _LEAST_FINAL_SPEED_KMH),
    ):
        if profile and profile.constant and profile.values[0] < least:
            raise ValueError(f"{key} is always under {least}, so the road would never empty. Give a schedule")
    _check_drain(scenario, flows[0].total(span)[-1], (span[1] - span[0]) / 3600)


def _check_drain(scenario: ScenarioTables, vehicles: float, hours: float) -> None:
    """Without an off-ramp, the narrowest place must pass them all."""
    limits, supply = list(scenario.road.capacity_veh_h), scenario.downstream.supply_veh_h
    if supply and supply.constant:
        limits.append(supply.values[0])
    most_veh_h = limits[0] if any(ramp.share for ramp in scenario.ramps) else min(limits)
    if vehicles / most_veh_h > hours + LONGEST_DRAIN_S / 3600:
        raise ValueError(
            f"demand.flow_veh_h sends {vehicles:,.0f} vehicles to a road that passes {most_veh_h:,.0f} an hour, so it "
            f"would not empty within {LONGEST_DRAIN_S // 3600} hours of the end. Lower the demand"
        )
