"""The least road delay that any schedule of stops could reach in the CTM, by a linear relaxation.

Each flow of the CTM is the least of some linear limits. The programme lets it be anything up to them, so every run
of the `ctm` engine is one of its solutions. docs/sweeps.md lists what else is relaxed.
"""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import clarabel
import numpy as np
import pyomo.environ as pyo
from pyomo.repn.plugins.standard_form import LinearStandardFormCompiler
from scipy import sparse

from pevflow.controller import ctm
from pevflow.controller.arrays import Floats
from pevflow.controller.ctm import Inputs, Road
from pevflow.controller.lane_changing import HELD_BACK, MOST_GAINED, SMOOTHING_H
from pevflow.engines.ctm.plant import inputs_with
from pevflow.scenario import ctm_view
from pevflow.scenario.demand import Vehicles, vehicles_of
from pevflow.scenario.reading import load_scenario
from pevflow.scenario.schema import Scenario
from pevflow.scenario.tables import LONGEST_DRAIN_S
from pevflow.study.bound.limits import StationLimits, access_of, limits_of
from pevflow.study.bound.stop_losses import losses_of
from pevflow.study.run.choices import seeds_of
from pevflow.support.errors import InputError, SimulationError

MAX_CELL_STEPS = 150_000
LONGEST_SOLVE_S = 900
_TOLERANCE = 1e-5
_DRAINED_VEH = 0.01
_TANGENTS = (0.0, 0.4, 0.7, 0.92)
"""Shares of the critical density at which a cell's demand, a parabola where speed drops, is replaced by its tangent."""


def delay_bound(
    scenario: str | Path | Scenario = "a13", seed: int = 1, *, values: Mapping[str, object] | None = None
) -> float:
    """A lower bound on `road_delay_veh_h` of the `ctm` engine with this seed, whatever the policy.

    Args:
        scenario: A built-in name, a scenario file or its folder, or a loaded scenario.
        seed: Decides the departures, and which cars are PEVs.
        values: Changes to the scenario by dotted key, such as `{"station.plugs": 50}`.
    """
    [seed] = seeds_of([seed])
    return _solve(programme_of(load_scenario(scenario, values), seed))


def programme_of(scenario: Scenario, seed: int) -> Any:
    """The Pyomo model. Its objective is road delay in veh·h."""
    road, interval_s = ctm_view.road_of(scenario), scenario.game.interval_s
    (vehicles, inputs), substeps = inputs_for(scenario, seed), road.substeps(interval_s)
    losses = losses_of(road, [access_of(scenario, s, vehicles, interval_s / substeps) for s in scenario.station])
    most_lost = np.append(losses.most_share[:-2], losses.most_share[-2:].max())
    stations = [limits_of(scenario, i, vehicles, inputs, substeps, most_lost) for i in range(len(scenario.station))]
    step_h = interval_s / substeps / 3600
    per_step = Inputs(
        *(np.repeat(x, substeps, axis=0) for x in (inputs.demand_veh_h, inputs.supply_veh_h, inputs.sides))
    )
    return _programme(road, per_step, step_h, stations, losses.per_flow, ctm_view.free_speeds_kmh(scenario))


def inputs_for(scenario: Scenario, seed: int) -> tuple[Vehicles, Inputs]:
    """Refuses a scenario that is too large for the bound."""
    road, vehicles = ctm_view.road_of(scenario), vehicles_of(scenario, seed)
    inputs = _until_drained(scenario, road, vehicles)
    size = len(inputs.demand_veh_h) * road.substeps(scenario.game.interval_s) * road.cells
    if size > MAX_CELL_STEPS:
        raise InputError(
            f"scenario '{scenario.name}': the bound takes at most {MAX_CELL_STEPS:,} cells times steps, and this has "
            f"{size:,}. Shorten the time or the road."
        )
    return vehicles, inputs


def _until_drained(scenario: Scenario, road: Road, vehicles: Vehicles) -> Inputs:
    """The engine's inputs, for as long as the road takes to empty when nobody stops."""
    interval_s = scenario.game.interval_s
    duration_s = scenario.time.end_s - scenario.time.begin_s
    inputs = inputs_with(scenario, vehicles, (duration_s + LONGEST_DRAIN_S) // interval_s)
    trace = ctm.simulate(road, road.state(), inputs, interval_s)
    present = trace[:, ctm.MEAN_DENSITY, :-1] @ road.length_km + trace[:, ctm.QUEUED, 0]
    if present[-1] > _DRAINED_VEH:
        raise SimulationError(ctm_view.GRIDLOCK)
    last = np.flatnonzero(np.append(True, present > _DRAINED_VEH))[-1]
    return inputs.window(0, max(int(last), math.ceil((duration_s + ctm_view.approach_s(scenario)) / interval_s)) + 1)


def _programme(
    road: Road, inputs: Inputs, step_h: float, stations: list[StationLimits], losses: Floats, reference_kmh: Floats
) -> Any:
    """Stocks are vehicles at the start of a step, and flows are vehicles per step."""
    steps, cells = len(inputs.demand_veh_h), road.cells
    free, wave = ((speed * step_h / road.length_km).tolist() for speed in (road.free_speed_kmh, road.wave_speed_kmh))
    capacity, jam = (road.capacity_veh_h * step_h).tolist(), (road.jam_density_veh_km * road.length_km).tolist()
    critical = [q / (v * (1 - road.speed_drop)) for q, v in zip(capacity, free, strict=True)]
    drop = [road.capacity_drop * q / max(n - c, 1e-9) for q, n, c in zip(capacity, jam, critical, strict=True)]
    tangents = [(1 - 2 * road.speed_drop * x, road.speed_drop * x * x) for x in _TANGENTS if road.speed_drop or not x]
    most = 1 + MOST_GAINED * bool(road.stops.gap_share and not road.unfilled_share)
    most_out = 1 + MOST_GAINED * bool((road.stops.gap_share or road.stops.end_gap_share) and not road.unfilled_share)
    reference_steps = road.length_km / reference_kmh / step_h
    demand, supply = (inputs.demand_veh_h * step_h).tolist(), (inputs.supply_veh_h * step_h).tolist()
    ramp_demand = (inputs.sides[:, ctm.RAMP_DEMAND] * step_h).tolist()
    staying = (1 - inputs.sides[:, ctm.SPLIT]).tolist()
    ramps = np.flatnonzero(inputs.sides[:, ctm.RAMP_DEMAND].any(axis=0)).tolist()

    model, positive = pyo.ConcreteModel(), pyo.NonNegativeReals
    held = model.held = pyo.Var(range(steps + 1), range(cells))  # Not negative, as its outflow is not.
    flow = model.flow = pyo.Var(range(steps), range(cells + 1), domain=positive)
    origin = model.origin = pyo.Var(range(steps + 1), domain=positive)
    ramp_queue = model.ramp_queue = pyo.Var(range(steps + 1), ramps, domain=positive)
    on_ramp = model.on_ramp = pyo.Var(range(steps), ramps, bounds=(0, ctm.RAMP_CAPACITY_VEH_H * step_h))
    r2s = model.r2s = pyo.Var(range(steps), range(len(stations)), domain=positive)
    s2r = model.s2r = pyo.Var(range(steps), range(len(stations)), domain=positive)
    model.rules = pyo.ConstraintList()
    require, cost = model.rules.add, []
    for stock in (origin[0], *held[0, :], *(ramp_queue[0, i] for i in ramps)):
        stock.fix(0)
    lost = _add_losses(model, losses, steps, step_h)
    for k in range(steps):
        require(origin[k + 1] == origin[k] + demand[k] - flow[k, 0])
        flow[k, cells].setub(most_out * supply[k])
        if lost:
            at_end = lost[k][-1 if inputs.supply_veh_h[k] < HELD_BACK * road.capacity_veh_h[-1] else -2]
            require(flow[k, cells] <= supply[k] * (1 - at_end / capacity[-1]))
        for i in range(cells):
            inflow = flow[k, i] + sum(s2r[k, n] for n, limits in enumerate(stations) if limits.merge_cell == i)
            outflow = flow[k, i + 1] / staying[k][i]
            outflow += sum(r2s[k, n] for n, limits in enumerate(stations) if limits.exit_cell == i)
            if i in ramps:
                inflow = inflow + on_ramp[k, i]
                require(ramp_queue[k + 1, i] == ramp_queue[k, i] + ramp_demand[k][i] - on_ramp[k, i])
            require(held[k + 1, i] == held[k, i] + inflow - outflow)
            for slope, offset in tangents:
                require(outflow <= free[i] * (slope * held[k, i] + offset * critical[i]))
            require(inflow <= most * capacity[i])
            if lost:
                require(inflow <= capacity[i] - lost[k][i])
            require(inflow <= wave[i] * (jam[i] - held[k, i]))
            require(outflow <= capacity[i] - drop[i] * (held[k, i] - critical[i]))
            cost.append(held[k, i] - float(reference_steps[i]) * outflow)
    queued = [origin[k] + sum(ramp_queue[k, i] for i in ramps) for k in range(steps + 1)]
    remaining = queued[-1] + sum(held[steps, :]) + _add_stations(model, stations, queued)
    # Those not yet gone at the end may still gain time, where the CTM is faster than the reference.
    gain = float(np.minimum(1 / np.array(free) - reference_steps, 0).sum())
    model.cost = pyo.Objective(expr=step_h * (pyo.quicksum(cost) + pyo.quicksum(queued[:-1]) + gain * remaining))
    return model


def _add_losses(model: Any, per_flow: Floats, steps: int, step_h: float) -> list[list[Any]]:
    """Gives the capacity that stops take, if any, per step and row of `per_flow`."""
    if not per_flow.any():
        return []
    flows = [(flow, n) for n in range(per_flow.shape[1]) for flow in (model.r2s, model.s2r)]
    smoothed, weight = pyo.Var(range(steps), range(len(flows))), min(1, step_h / SMOOTHING_H)
    model.smoothed = smoothed
    for j, (flow, n) in enumerate(flows):
        smoothed[0, j].fix(0)
        for k in range(steps - 1):
            model.rules.add(smoothed[k + 1, j] == smoothed[k, j] + weight * (flow[k, n] - smoothed[k, j]))
    rows = per_flow.reshape(len(per_flow), -1).tolist()
    return [[sum(x * smoothed[k, j] for j, x in enumerate(row) if x) for row in rows] for k in range(steps)]


def _add_stations(model: Any, stations: list[StationLimits], queued: list[Any]) -> Any:
    """Gives the vehicles that are off the road at the end."""
    steps, require = len(queued) - 1, model.rules.add
    shape = range(steps + 1), range(len(stations))
    left = model.left = pyo.Var(*shape)
    away = model.away = pyo.Var(*shape)
    coming = model.coming = pyo.Var(*shape, domain=pyo.NonNegativeReals)
    for n, limits in enumerate(stations):
        for stock in (left, away, coming):
            stock[0, n].fix(0)
        for k in range(steps):
            require(left[k + 1, n] == left[k, n] + model.r2s[k, n])
            require(away[k + 1, n] == away[k, n] + model.r2s[k, n] - model.s2r[k, n])
            away[k + 1, n].setub(float(limits.most_off_road[k]))
            require(coming[k + 1, n] <= coming[k, n] + float(limits.due[k]) - model.r2s[k, n])
            require(coming[k + 1, n] <= float(limits.most_before_exit[k]) + limits.more_per_queued * queued[k + 1])
            require(away[k + 1, n] >= left[k + 1, n] - left[max(0, k + 1 - limits.shortest_stay), n])
    return sum(away[steps, :])


def _solve(model: Any) -> float:
    """The matrix is nearly banded. That suits Clarabel, which factorises it, far better than GLPK or HiGHS."""
    form = LinearStandardFormCompiler().write(model)
    # The form is A x <= b, with two rows for each equality. An interior-point method needs them as one.
    equal, upper = np.array([(row.constraint.equality, row.bound_type > 0) for row in form.rows]).T
    low, high = np.array([column.bounds for column in form.columns], dtype=float).T
    matrix, rhs, unit = form.A.tocsr(), np.array(form.rhs), sparse.eye_array(len(low), format="csr")
    has_low, has_high, equations = ~np.isnan(low), ~np.isnan(high), equal & upper
    rows = sparse.vstack([matrix[equations], matrix[~equal], -unit[has_low], unit[has_high]], format="csc")
    limits = np.concatenate([rhs[equations], rhs[~equal], -low[has_low], high[has_high]])
    count, cost = int(equations.sum()), form.c.toarray()[0]
    cones, scale = [clarabel.ZeroConeT(count), clarabel.NonnegativeConeT(len(limits) - count)], np.abs(cost).max()
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.direct_solve_method, settings.iterative_refinement_enable = False, "qdldl", False
    settings.tol_gap_rel, settings.tol_gap_abs = _TOLERANCE, _TOLERANCE / scale
    settings.max_iter, settings.time_limit = 1000, LONGEST_SOLVE_S
    settings.tol_feas = _TOLERANCE / 100
    solution = clarabel.DefaultSolver(0 * unit.tocsc(), cost / scale, rows, limits, cones, settings).solve()
    if solution.status not in (clarabel.SolverStatus.Solved, clarabel.SolverStatus.AlmostSolved):
        raise SimulationError(f"Clarabel found no bound ({solution.status}). Shorten the time or the road.")
    return float(scale * solution.obj_val_dual + form.c_offset[0])
