"""The twin's fit, on counts from a CTM whose parameters are known."""

from dataclasses import replace

import numpy as np
import pytest

import pevflow
from pevflow.calibration.sumo.counts import Counts
from pevflow.calibration.twin.first_guess import over_whole_cells, queued_sites, with_priorities
from pevflow.calibration.twin.fit import with_twin
from pevflow.calibration.twin.probes import Probe
from pevflow.calibration.twin.responses import Responses
from pevflow.calibration.twin.search import DiagramSpace
from pevflow.controller import ctm
from pevflow.scenario import ctm_view

MINUTES = 60


def peak(tiny_road, **values):
    demand = {"begin": "07:00", "step_s": 900, "values": [2400, 3400, 3000, 2000]}
    road = {"road.length_m": [800, 800, 800], "road.capacity_veh_h": 4000, "road.jam_density_veh_km": 260}
    return pevflow.load_scenario(
        tiny_road, {"time.end": "08:00", "demand.flow_veh_h": demand, "downstream": {}} | road | values
    )


def counted(scenario, supply_veh_h=1e4, **changes):
    """Each site reads the traffic just downstream of it, so the last one never shows a queue."""
    road, inputs = replace(ctm_view.road_of(scenario), **changes), ctm_view.inputs_of(scenario, 60, MINUTES)
    trace = ctm.simulate(road, road.state(), replace(inputs, supply_veh_h=np.full(MINUTES, supply_veh_h)), 60)
    speed_kmh = np.column_stack([ctm.speeds_kmh(road, trace), np.full(MINUTES, road.free_speed_kmh[-1])])
    flow, present = trace[:, ctm.FLOW], trace[:, ctm.MEAN_DENSITY, :-1] * road.length_km
    return Counts(flow, flow / speed_kmh, trace[:, ctm.ON_RAMP : ctm.S2R + 1, :-1], present)


def test_a_bottleneck_at_the_end_of_the_last_cell_is_found_there(tiny_road):
    scenario = peak(tiny_road)
    counts = counted(scenario, 2700.0)
    fitted = with_twin(scenario, [counts])
    assert fitted.twin.end_capacity_veh_h == pytest.approx(2700, rel=0.01)
    again = counted(fitted, float(fitted.twin.end_capacity_veh_h))
    assert again.present_veh.sum(axis=0) == pytest.approx(counts.present_veh.sum(axis=0), rel=0.05)


def test_a_narrow_last_cell_stays_the_bottleneck(tiny_road):
    scenario = peak(tiny_road, **{"road.capacity_veh_h": [4000, 4000, 3000]})
    twin = with_twin(scenario, [counted(scenario, capacity_veh_h=np.array([4000, 4000, 2700.0]))]).twin
    assert twin.end_capacity_veh_h is None
    assert twin.capacity_veh_h[-1] == pytest.approx(2700, rel=0.01)


@pytest.mark.parametrize("seed", range(5))
def test_no_diagram_on_trial_passes_less_than_the_road_did(tiny_road, seed):
    least_veh_h = np.array([3900, 3500, 0.0])
    space = DiagramSpace(ctm_view.road_of(peak(tiny_road)), np.ones(3, bool), least_veh_h)
    road = space.road(np.random.default_rng(seed).uniform(-0.6, 0.1, space.size))
    assert np.all(road.critical_density_veh_km * road.free_speed_kmh * (1 - road.speed_drop) >= least_veh_h - 1e-6)


def test_a_ramps_share_of_a_queued_merge_is_read_from_the_counts(tiny_road):
    scenario = peak(tiny_road, ramps=[{"position_m": 900, "flow_veh_h": 700}])
    counts, road = counted(scenario, 2900.0, ramp_priority=np.full(3, 0.1)), ctm_view.road_of(scenario)
    due_veh_h = ctm_view.inputs_of(scenario, 60, MINUTES).sides[:, ctm.RAMP_DEMAND]
    found = with_priorities(road, counts, queued_sites(road, counts), due_veh_h)
    assert found.ramp_priority == pytest.approx([0.25, 0.1, 0.25], abs=0.01)


def test_a_ramps_traffic_is_counted_over_the_whole_of_its_cell(tiny_road):
    ramps = [{"position_m": 1000, "flow_veh_h": 500}, {"position_m": 2100, "share": 0.1}]
    scenario = peak(tiny_road, ramps=ramps, **{"road.free_speed_kmh": 100})
    sides = np.zeros((1, 4, 3))
    sides[0, 0, 1], sides[0, 1, 2] = 500, 300
    added = over_whole_cells(scenario, Counts(None, None, sides, np.zeros((1, 3)))).present_veh
    assert added[0] == pytest.approx([0, 500 * 0.2 / 100, 300 * 0.3 / 100])


def test_responses_count_for_little_where_runs_without_stops_differ(tiny_road):
    scenario = peak(tiny_road)
    counts = counted(scenario)
    probes = [Probe(scenario, seed, MINUTES, flow_veh_h) for seed in (1, 2) for flow_veh_h in (0, 300)]
    other = counts._replace(present_veh=counts.present_veh + 30)
    assert Responses(probes, [counts] * 4).trust == 1
    assert Responses(probes, [counts, counts, other, other]).trust < 0.05
