"""A scenario as the CTM and the controller see it."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from pevflow.controller import ctm
from pevflow.controller.arrays import Floats
from pevflow.controller.control_loop import Setup
from pevflow.controller.ctm import Inputs, Road
from pevflow.controller.lane_changing import StopEffects
from pevflow.scenario.profiles import Profile
from pevflow.scenario.road import Diagram
from pevflow.scenario.schema import Scenario
from pevflow.scenario.twin import Twin

GRIDLOCK = "The road had not emptied 12 hours after the last departure. Lower the demand or open the downstream end."

_Sampler = Callable[[Profile, float, float, int], Floats]


def road_of(scenario: Scenario, diagram: Diagram | None = None) -> Road:
    """The cells with the given diagram, or with the one that the controller uses."""
    diagram = diagram or twin_in_use(scenario) or scenario.road
    cells = scenario.cells
    priority = np.full(cells, 0.25)
    for ramp in scenario.ramps:
        if ramp.flow_veh_h:
            priority[cell_at(scenario, ramp.position_m)] = ramp.priority
    if isinstance(diagram, Twin) and diagram.ramp_priority:
        priority[:] = diagram.ramp_priority
    return Road(
        np.array(scenario.road.length_m) / 1000,
        np.full(cells, diagram.free_speed_kmh),
        np.full(cells, diagram.wave_speed_kmh),
        np.full(cells, diagram.capacity_veh_h),
        np.full(cells, diagram.jam_density_veh_km),
        diagram.capacity_drop,
        priority,
        diagram.unfilled_share,
        diagram.speed_drop,
        stops=StopEffects(*(getattr(diagram, key) for key in StopEffects._fields)),
    )


def cell_at(scenario: Scenario, position_m: float) -> int:
    return ctm.cell_at(np.array(scenario.road.length_m) / 1000, position_m)


def free_speeds_kmh(scenario: Scenario) -> Floats:
    """The speeds against which both engines and the detector data count delay."""
    return np.full(scenario.cells, scenario.road.free_speed_kmh)


def usual_free_speeds_kmh(scenario: Scenario) -> Floats:
    """The speeds of busy traffic that flows freely: at 70% of the critical density, and not on an empty road."""
    return free_speeds_kmh(scenario) * (1 - 0.7 * scenario.road.speed_drop)


def approach_s(scenario: Scenario) -> float:
    """The free-flow time from setting off to the first site."""
    return 3.6 * scenario.road.approach_m / scenario.road.free_speed_kmh[0]


def inputs_of(scenario: Scenario, step_s: float, count: int) -> Inputs:
    """The scenario's own boundaries and ramps for `count` steps from its beginning."""
    return _inputs(scenario, step_s, count, Profile.means, scenario.demand.flow_veh_h, _supply(scenario), ends=True)


def setup_of(scenario: Scenario) -> Setup:
    """What the controller may know: never the run's own demand or boundary in detail, unless it has foresight."""
    time, interval_s, history = scenario.time, scenario.game.interval_s, scenario.history
    supply = _supply(scenario)
    last_s = max(time.end_s, supply.edges_s(time.begin_s)[-1] if supply and not supply.constant else 0)
    count = math.ceil((last_s - time.begin_s + 7200) / interval_s)
    if scenario.control.foresight:
        usual = inputs_of(scenario, interval_s, count)
    else:
        demand = history.flow_veh_h or scenario.demand.flow_veh_h
        scenario = with_ramp_profiles(scenario, history.ramps)
        usual = _inputs(scenario, interval_s, count, Profile.hourly, demand, history.supply_veh_h or supply, ends=False)
    return Setup(
        time.begin_s,
        road_of(scenario),
        usual,
        scenario.station,
        scenario.fleet,
        scenario.price,
        scenario.game,
        scenario.loops,
        scenario.control,
    )


def with_ramp_profiles(scenario: Scenario, profiles: Sequence[Profile]) -> Scenario:
    """With another flow or share for each ramp. Profiles that no longer pair with the ramps are not used."""
    if len(profiles) != len(scenario.ramps):
        return scenario
    ramps = []
    for ramp, profile in zip(scenario.ramps, profiles, strict=True):
        if ramp.share and max(profile.values) >= 1:
            return scenario
        ramps.append(ramp.model_copy(update={"share" if ramp.share else "flow_veh_h": profile}))
    return scenario.model_copy(update={"ramps": tuple(ramps)})


def capacity_share(scenario: Scenario, usual: Scenario) -> float:
    """The most that the road's cells can pass, over the same for `usual`, in the mean.

    A low jam density holds a cell under its `capacity_veh_h`, where its supply meets its demand.
    """

    def most_veh_h(road: Road) -> Floats:
        along = np.linspace(0, 1, 1001)[:, None]
        density = along * road.critical_density_veh_km
        demand = road.free_speed_kmh * density * (1 - road.speed_drop * along)
        return np.asarray(np.minimum(demand, road.wave_speed_kmh * (road.jam_density_veh_km - density)).max(axis=0))

    return float(np.mean(most_veh_h(road_of(scenario, scenario.road)) / most_veh_h(road_of(usual, usual.road))))


def twin_in_use(scenario: Scenario) -> Twin | None:
    """The twin, if it is the CTM that the controller and the `ctm` engine use."""
    return scenario.twin if scenario.control.model == "twin" else None


def _supply(scenario: Scenario) -> Profile | None:
    return (twin_in_use(scenario) or scenario.downstream).supply_veh_h


def _inputs(
    scenario: Scenario, step_s: float, count: int, sample: _Sampler, demand: Profile, supply: Profile | None, ends: bool
) -> Inputs:
    """With `ends`, traffic sets off only within the scenario's time. Real roads go on, so history does too."""
    begin_s, end_s, lag_s = scenario.time.begin_s, scenario.time.end_s, approach_s(scenario)
    starts_s = begin_s + np.arange(count) * step_s

    def arriving(flow: Profile, lag_s: float) -> Floats:
        if not ends:
            return sample(flow, begin_s - lag_s, step_s, count)
        set_off_s = np.clip(np.append(starts_s, starts_s[-1] + step_s) - lag_s, begin_s, end_s)
        flow_veh_h: Floats = np.maximum(np.diff(flow.total(set_off_s)), 0) * 3600 / step_s
        return flow_veh_h

    capacity, twin = road_of(scenario).capacity_veh_h[-1], twin_in_use(scenario)
    if twin and twin.end_capacity_veh_h:
        capacity = min(capacity, twin.end_capacity_veh_h)
    supply_veh_h = np.full(count, capacity)
    if supply:
        supply_veh_h = np.minimum(sample(supply, begin_s, step_s, count), capacity)
        if not supply.constant:
            supply_veh_h[starts_s >= supply.edges_s(begin_s)[-1]] = capacity
    sides = np.zeros((count, 4, scenario.cells))
    for ramp in scenario.ramps:
        cell = cell_at(scenario, ramp.position_m)
        if ramp.flow_veh_h:
            sides[:, ctm.RAMP_DEMAND, cell] += arriving(ramp.flow_veh_h, 0.0)
        elif ramp.share:
            sides[:, ctm.SPLIT, cell] += (1 - sides[:, ctm.SPLIT, cell]) * sample(ramp.share, begin_s, step_s, count)
    return Inputs(arriving(demand, lag_s), supply_veh_h, sides)
