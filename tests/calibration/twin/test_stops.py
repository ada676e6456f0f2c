"""Identifying what stops do to the capacity, and the trips that no loop counts."""

from dataclasses import replace

import numpy as np
import pytest

import pevflow
from pevflow.calibration.sumo.counts import Counts
from pevflow.calibration.twin.inner_trips import inner_flows_veh_h
from pevflow.calibration.twin.probes import Probe, run_probe
from pevflow.calibration.twin.responses import Responses
from pevflow.calibration.twin.search import diagram_keys
from pevflow.calibration.twin.stops import NOT_IDENTIFIED, planned_probes, stop_effects, with_stop_effects
from pevflow.controller import ctm
from pevflow.controller.lane_changing import StopEffects
from pevflow.scenario import ctm_view
from pevflow.sumo_networks.programs import run_program


def jammed(tiny_road):
    values = {"time.end": "08:00", "demand.flow_veh_h": {"begin": "07:00", "step_s": 2400, "values": [4200, 2500]}}
    supply = {"begin": "07:00", "step_s": 1800, "values": [6000, 3000]}
    return pevflow.load_scenario(tiny_road, values | {"downstream": {"supply_veh_h": supply}})


def counted_in_a_ctm(probe, effects):
    road = replace(ctm_view.road_of(probe.scenario), stops=effects)
    inputs, first = ctm_view.inputs_of(probe.scenario, 60, probe.minutes), probe.first_s // 60
    inputs.sides[first : first + 20, ctm.TO_STATION, 0] = probe.flow_veh_h
    inputs.sides[first + 12 : first + 32, ctm.FROM_STATION, 1] = probe.flow_veh_h
    trace = ctm.simulate(road, road.state(), inputs, 60)
    noise = np.random.default_rng([probe.seed, int(probe.flow_veh_h)]).normal(size=(probe.minutes, road.cells))
    present = trace[:, ctm.MEAN_DENSITY, :-1] * road.length_km + noise
    return Counts(trace[:, ctm.FLOW], None, trace[:, ctm.ON_RAMP : ctm.S2R + 1, :-1], present)


@pytest.mark.parametrize(
    "true", [StopEffects(), StopEffects(0.36), StopEffects(0.2, rejoin_loss=0.4), StopEffects(end_gap_share=0.8)]
)
def test_known_effects_are_recovered(tiny_road, true):
    scenario = jammed(tiny_road)
    probes = planned_probes(scenario)
    responses = Responses(probes, [counted_in_a_ctm(probe, true) for probe in probes])
    assert stop_effects(scenario, responses) == pytest.approx(true, abs=0.05)


def test_a_long_day_takes_six_short_runs_around_its_jam(tiny_road):
    demand = {"begin": "07:00", "step_s": 1800, "values": [1000] * 12 + [4400, 1000]}
    scenario = pevflow.load_scenario(tiny_road, {"time.end": "20:00", "demand.flow_veh_h": demand, "downstream": {}})
    probes = planned_probes(scenario)
    assert [(probe.minutes, probe.flow_veh_h > 0) for probe in probes] == [(180, False), (180, True)] * 3
    assert all(probe.scenario.time.begin <= "13:00" and probe.scenario.time.end >= "13:35" for probe in probes)


def test_without_a_jam_nothing_is_fitted_and_that_is_said_once(tiny_road):
    scenario = pevflow.load_scenario(tiny_road, {"time.end": "08:00", "downstream": {}, "road.unfilled_share": 0.3})
    fitted = with_stop_effects(with_stop_effects(scenario))
    assert (fitted.road.unfilled_share, fitted.road.gap_share, fitted.notes) == (0, 0, (NOT_IDENTIFIED,))


def test_sumo_stops_the_planned_number_whatever_the_price(tiny_road):
    scenario = pevflow.load_scenario(tiny_road, {"downstream": {}, "station.plugs": 20, "time.end": "07:15"})
    runs = [
        run_probe(Probe(scenario.with_values({"price.base_eur_kwh": price}), 1, 12, 180, 60, 240))
        for price in (0.3, 0.9)
    ]
    left, back = runs[0].sides_veh_h[:, 2:].sum(axis=2).T / 60
    assert left.sum() == pytest.approx(180 * 400 / 3600, abs=2)
    assert back[:5].sum() == 0 < back.sum()
    np.testing.assert_array_equal(runs[0].sides_veh_h, runs[1].sides_veh_h)


def test_a_saved_twin_is_the_diagram_that_was_fitted(tiny_road):
    scenario = pevflow.load_scenario(tiny_road, {"road.wave_speed_kmh": [15, 20, 28], "road.speed_drop": 0.1})
    road = ctm_view.road_of(scenario)
    saved = ctm_view.road_of(scenario.with_values({"twin": diagram_keys(road)}))
    np.testing.assert_array_equal(saved.table, road.table)


def test_vehicles_inside_junctions_are_not_taken_for_trips():
    counts = Counts(np.full((60, 3), 3000.0), None, np.zeros((60, 4, 2)), None)
    counts.flow_veh_h[0] = 3000, 1800, 600
    true_veh = 20 - np.random.default_rng(1).integers(0, 6, (60, 2))
    assert not inner_flows_veh_h(counts, true_veh).any()


def test_an_attached_ctm_has_the_trips_that_begin_and_end_inside(tmp_path):
    nodes = "".join(f'<node id="n{i}" x="{700 * i}" y="0"/>' for i in range(6))
    edges = "".join(f'<edge id="e{i}" from="n{i}" to="n{i + 1}" numLanes="2" speed="28"/>' for i in range(5))
    trips = (("e0", "e4", 900, ""), ("e0", "e2", 600, 'arrivalPos="350"'), ("e3", "e4", 480, 'departPos="350"'))
    common = 'begin="0" end="900" departLane="free" departSpeed="max"'
    flows = "".join(f'<flow id="{a}{b}" from="{a}" to="{b}" vehsPerHour="{q}" {x} {common}/>' for a, b, q, x in trips)
    files = {
        "a.nod.xml": f"<nodes>{nodes}</nodes>",
        "a.edg.xml": f"<edges>{edges}</edges>",
        "a.rou.xml": f"<routes>{flows}</routes>",
        "a.sumocfg": '<configuration><net-file value="a.net.xml"/><route-files value="a.rou.xml"/></configuration>',
    }
    for name, text in files.items():
        (tmp_path / name).write_text(text, encoding="utf-8")
    run_program("netconvert", ["-n", "a.nod.xml", "-e", "a.edg.xml", "-o", "a.net.xml"], tmp_path)
    where = {"from_edge": "e0", "to_edge": "e4", "station_edges": "e1", "progress": False}
    scenario = pevflow.attach(tmp_path / "a.sumocfg", tmp_path / "attached", **where)
    road = ctm_view.road_of(scenario)
    passed = ctm.simulate(road, road.state(), ctm_view.inputs_of(scenario, 60, 30), 60).sum(axis=0) / 60
    assert passed[ctm.OFF_RAMP].sum() == pytest.approx(150, rel=0.1)
    assert passed[ctm.ON_RAMP].sum() == pytest.approx(120, rel=0.1)
    assert passed[ctm.FLOW, -1] == pytest.approx(225 + 120, rel=0.06)
