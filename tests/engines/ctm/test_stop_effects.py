"""The capacity that stopping cars take, against steady states worked out by hand."""

import numpy as np
import pytest

from pevflow import InputError, load_scenario
from pevflow.controller import ctm
from pevflow.controller.lane_changing import StopEffects
from pevflow.engines.ctm.plant import run_ctm
from pevflow.scenario import ctm_view
from pevflow.scenario.plain import outside_checked_range, plain


def settled(supply_veh_h, leaving_veh_h, rejoining_veh_h, unfilled_share=0.0, **effects):
    """Four overloaded cells of 4,000 veh/h, with an exit in the first and a merge in the second."""
    diagram = (np.full(4, value) for value in (0.5, 100.0, 20.0, 4000.0, 300.0))
    road = ctm.Road(*diagram, unfilled_share=unfilled_share, stops=StopEffects(**effects))
    sides = np.zeros((90, 4, 4))
    sides[:, ctm.TO_STATION, 0], sides[:, ctm.FROM_STATION, 1] = leaving_veh_h, rejoining_veh_h
    state = road.state()
    trace = ctm.simulate(road, state, ctm.Inputs(np.full(90, 5000.0), np.full(90, supply_veh_h), sides), 60)
    gone = trace[:, ctm.FLOW, -1].sum() + trace[:, ctm.R2S].sum() - trace[:, ctm.S2R].sum()
    assert gone / 60 + state[ctm.DENSITY] @ road.length_km + state[ctm.ORIGIN, 0] == pytest.approx(7500)
    return trace[-1, ctm.FLOW, -1]


@pytest.mark.parametrize(
    ("supply", "leaving", "rejoining", "effects", "outflow"),
    [
        (2000.0, 400, 0, {}, 2000),
        (2000.0, 400, 0, {"gap_share": 0.5}, 2000 * (1 - 200 / 4000)),
        (2000.0, 400, 400, {"gap_share": 0.5}, 2000),
        (2000.0, 0, 400, {"gap_share": 0.5}, 2000 * (1 + 200 / 4000)),
        (2000.0, 400, 0, {"end_gap_share": 0.5}, 2000 * (1 - 200 / 4000)),
        (2000.0, 0, 400, {"end_gap_share": 0.5}, 2000 * (1 + 200 / 4000)),
        (4000.0, 0, 400, {"end_gap_share": 0.5}, 4000),
        (4000.0, 400, 0, {"end_gap_share": 0.5}, 4000 - 400),
        (4000.0, 400, 400, {"gap_share": 0.5}, 4000),  # No place is free before the exit.
        (2000.0, 0, 400, {"unfilled_share": 0.5}, 2000),
        (2000.0, 400, 400, {"rejoin_loss": 0.25}, 2000 * (1 - 100 / 4000)),
        (2000.0, 400, 400, {"exit_loss": 1, "merge_loss": 1}, 2000),
        (4000.0, 400, 400, {"exit_loss": 1.5}, 4000 - 600),
        (4000.0, 400, 400, {"merge_loss": 2}, 4000 - 800),
        (4000.0, 900, 900, {"merge_loss": 5}, 2000),
    ],
)
def test_the_discharge_of_a_standing_queue(supply, leaving, rejoining, effects, outflow):
    assert settled(supply, leaving, rejoining, **effects) == pytest.approx(outflow, rel=1e-3)


def test_a_twin_has_its_own_bottleneck_at_the_end_and_its_own_merges(tiny_road):
    diagram = {"free_speed_kmh": 100, "wave_speed_kmh": 20, "capacity_veh_h": 4000, "jam_density_veh_km": 260}
    twin = diagram | {"end_capacity_veh_h": 3000, "ramp_priority": 0.1}
    scenario = load_scenario(tiny_road, {"twin": twin, "downstream": {}, "history.supply_veh_h": 3800})
    assert set(ctm_view.inputs_of(scenario, 60, 600).supply_veh_h) == {3000}
    assert set(ctm_view.setup_of(scenario).history.supply_veh_h) == {3000}
    assert set(ctm_view.road_of(scenario).ramp_priority) == {0.1}
    assert set(ctm_view.road_of(scenario, scenario.road).ramp_priority) == {0.25}
    with pytest.raises(InputError, match=r"twin\.ramp_priority has 2 values for 3 cells"):
        scenario.with_values({"twin.ramp_priority": [0.1, 0.2]})


def test_the_plain_model_is_the_papers_and_differs_only_when_cars_stop(tiny_road):
    paper = load_scenario(tiny_road, {"demand.flow_veh_h": 2600})
    improved = paper.with_values({"road.gap_share": 0.6, "road.exit_loss": 2})
    assert plain(improved) == paper
    assert ctm_view.setup_of(improved).road.stops == StopEffects(gap_share=0.6, exit_loss=2)
    assert run_ctm(improved, "none", 1).road_delay_veh_h == run_ctm(paper, "none", 1).road_delay_veh_h
    assert run_ctm(improved, "congestion", 1).road_delay_veh_h > run_ctm(paper, "congestion", 1).road_delay_veh_h


@pytest.mark.parametrize(
    ("values", "words"),
    [
        ({"fleet.pev_share": 0.6}, "60% PEVs"),
        ({"drivers.model": "idm"}, "IDM"),
        ({"station.plugs": 500}, "plugs"),
        ({"control.model": "road"}, "this one is not"),
        ({"twin.unfilled_share": 0.2}, "partly a fit"),
        ({"twin.gap_share": 0}, "overstated"),
        ({"twin.exit_loss": 3, "fleet.pev_share": 0.3, "station.plugs": 200}, "understated"),
    ],
)
def test_leaving_the_checked_range_is_said(values, words):
    inside = load_scenario("lane-drop", {"twin.gap_share": 0.1, "road.gap_share": 0.1})
    assert not outside_checked_range(inside)
    (said,) = outside_checked_range(inside.with_values(values))
    assert words in said
