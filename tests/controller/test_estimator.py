from dataclasses import replace

import numpy as np
import pytest

import pevflow
from pevflow.controller import ctm
from pevflow.controller.control_loop import Controller
from pevflow.controller.estimation.assumptions import Errors
from pevflow.controller.estimation.cells import seen_densities
from pevflow.controller.estimation.feed import LoopFeed
from pevflow.controller.estimation.kalman import KalmanEstimator
from pevflow.controller.estimation.naive import NaiveEstimator
from pevflow.controller.estimation.settings import Loops
from pevflow.controller.interface import Readings, StationEvents
from pevflow.engines.ctm.plant import run_ctm
from pevflow.engines.sumo.plant import run_sumo
from pevflow.scenario import ctm_view
from pevflow.study.metrics.run_metrics import measure

SCENARIO = pevflow.load_scenario("lane-drop", {"time.end": "07:50"})
MINUTES = 50


@pytest.fixture(scope="module")
def sumo(tmp_path_factory):
    return run_sumo(SCENARIO, "none", 1, tmp_path_factory.mktemp("sumo"))


def replayed(outcome, change=lambda readings: readings):
    """A new controller that is given a run's readings and nothing else."""
    controller = Controller(ctm_view.setup_of(SCENARIO), "none")
    due = {readings.end_s: change(readings) for readings, _ in outcome.controller.readings}
    while len(controller.minutes) < MINUTES:
        controller.step([due[controller.time_s]] if controller.time_s in due else [], [StationEvents()])
    return controller


def beliefs(controller, minutes=MINUTES):
    return np.array([[record.density_veh_km, *record.forecast_veh_km] for record in controller.minutes[:minutes]])


def rmse(controller, outcome):
    return np.sqrt(np.mean((beliefs(controller)[:, 0] - outcome.density_veh_km[:MINUTES]) ** 2))


def test_the_filter_beats_naive_and_the_forecast_beats_persistence(sumo):
    figures, _ = measure(SCENARIO, sumo)
    assert figures["density_rmse"]["estimator"] < 0.7 * figures["density_rmse"]["naive"]
    assert 0.8 < figures["band_90_coverage"] < 0.97
    for lead in ("5", "10", "15"):
        assert figures["forecast_rmse"][lead]["ctm"] < 0.8 * figures["forecast_rmse"][lead]["persistence"]


def test_the_readings_alone_give_every_estimate_and_forecast(sumo):
    assert np.array_equal(beliefs(replayed(sumo)), beliefs(sumo.controller))


def test_the_runs_own_future_changes_nothing_before_it_comes():
    flow = SCENARIO.demand.flow_veh_h.model_dump()
    surge = flow | {"values": flow["values"][:6] + (6000,) * 9}
    same_history = SCENARIO.with_values({"history.flow_veh_h": flow})
    usual, surging = (run_ctm(same_history.with_values({"demand.flow_veh_h": f}), "none", 1) for f in (flow, surge))
    assert np.array_equal(beliefs(usual.controller, 30), beliefs(surging.controller, 30))
    assert not np.allclose(beliefs(usual.controller, 33), beliefs(surging.controller, 33))
    seeing = same_history.with_values({"demand.flow_veh_h": surge, "control.foresight": True})
    assert (
        beliefs(run_ctm(seeing, "none", 1).controller, 30)[-1, -1].sum() > beliefs(usual.controller, 30)[-1, -1].sum()
    )


def test_without_other_days_only_hourly_means_are_known():
    flow = SCENARIO.demand.flow_veh_h.model_dump()
    shuffled = flow | {"values": flow["values"][:12][::-1] + flow["values"][12:]}
    usual, other = (ctm_view.setup_of(SCENARIO.with_values({"demand.flow_veh_h": f})).history for f in (flow, shuffled))
    assert usual.demand_veh_h == pytest.approx(other.demand_veh_h)


@pytest.mark.parametrize("first", range(3))
def test_dead_sites_are_named_and_bridged(sumo, first):
    live = np.ones(SCENARIO.cells + 1)
    live[first::3] = np.nan
    controller = replayed(
        sumo,
        lambda r: replace(
            r, flow_veh_h=r.flow_veh_h * live, speed_kmh=r.speed_kmh * live, occupancy=r.occupancy * live
        ),
    )
    assert controller.estimate.distrusted == dict.fromkeys(range(first, len(live), 3), "silent")
    assert rmse(controller, sumo) < 1.15 * measure(SCENARIO, sumo)[0]["density_rmse"]["naive"]


@pytest.mark.parametrize("bias", [0.03, 0.05])
def test_each_sites_bias_is_learned(sumo, bias):
    counted = 1 + bias * np.array([1, -1, 0.5, -0.5, -1, 1, 0.3, -0.3])
    controller = replayed(sumo, lambda r: replace(r, flow_veh_h=r.flow_veh_h * counted))
    assert rmse(controller, sumo) < 0.7 * measure(SCENARIO, sumo)[0]["density_rmse"]["naive"]
    left = controller.estimate.site_flow_veh_h / sumo.controller.readings[MINUTES - 1][0].flow_veh_h - 1
    assert left.std() < 0.4 * counted.std()


@pytest.mark.parametrize("period_s", [60, 300])
@pytest.mark.parametrize("after_veh_h", [1500, 3300])
def test_trips_that_begin_or_end_between_sites_are_no_jam(period_s, after_veh_h):
    road = ctm.Road(*(np.full(4, value) for value in (0.5, 100.0, 20.0, 4000.0, 240.0)))
    history = ctm.Inputs(np.zeros(1), np.full(1, 4000.0), np.zeros((1, 4, 4)))
    estimator, flow = KalmanEstimator(road, history, 0, 20), np.array([2400.0] * 3 + [after_veh_h] * 2)
    random = np.random.default_rng(1)
    for end_s in range(period_s, 3601, period_s):
        now = flow * random.normal(1, 0.01)
        found = estimator.update(Readings(end_s, period_s, now, np.full(5, 100.0), now / 20_000, np.zeros((4, 4))))
        assert found.density_veh_km == pytest.approx((now[:-1] + now[1:]) / 200, abs=8)
    assert found.density_veh_km == pytest.approx((now[:-1] + now[1:]) / 200, abs=2)
    counted_change = found.site_flow_veh_h[3] - found.site_flow_veh_h[2]
    assert found.unexplained_veh_h[2] == pytest.approx(counted_change, rel=0.15)
    assert abs(counted_change) > 450


def test_loops_can_miscount_and_average_speeds_arithmetically():
    loops = Loops(period_s=40, bias=0.05, mean_speed="arithmetic", occupancy=False, ramps=False)
    feed, samples = LoopFeed(loops, 0, 20, 1), [np.outer([1800, 1800 / kmh, 0.1], np.ones(200)) for kmh in (90, 30) * 2]
    first, second = (r for i, sample in enumerate(samples) for r in feed.push(20 * i + 20, sample, np.ones((4, 199))))
    assert first.speed_kmh == pytest.approx(60)
    assert np.array_equal(first.flow_veh_h, second.flow_veh_h)
    assert 0.045 < np.abs(first.flow_veh_h / 1800 - 1).max() <= 0.05
    assert np.isnan(first.occupancy).all()
    assert first.side_flow_veh_h[:, 0].tolist() == [0, 0, 1, 1]


def test_a_miscounting_site_is_distrusted(sumo):
    lanes_left = np.where(np.arange(SCENARIO.cells + 1) == 3, 2 / 3, 1)
    controller = replayed(sumo, lambda r: replace(r, flow_veh_h=r.flow_veh_h * lanes_left))
    assert controller.estimate.distrusted == {3: "miscounting"}
    assert not any(distrusted for _, distrusted in sumo.controller.readings)


@pytest.mark.parametrize(
    ("loops", "distrusted"),
    [
        ({"stuck": [4]}, [(4, "stuck")]),
        ({"noise": 0.1}, []),
        ({"delay_s": 120}, []),
        ({"period_s": 300}, []),
        ({"dead": list(range(8))}, [(site, "silent") for site in range(8)]),
    ],
)
def test_the_controller_degrades_gracefully(loops, distrusted):
    scenario = SCENARIO.with_values({"loops": loops})
    figures, tables = measure(scenario, run_ctm(scenario, "congestion", 1))
    assert [(s["site"], s["reason"]) for s in figures["distrusted"] if s["share_of_time"] > 0.2] == distrusted
    guessing = tables["cells"]["density_veh_km"].std()
    assert figures["density_rmse"]["estimator"] < (1.5 if "dead" in loops else 0.5) * guessing
    assert figures["energy_delivered_kwh"] == pytest.approx(figures["energy_planned_kwh"], rel=0.02)


def test_readings_come_late_and_average_speeds_harmonically():
    feed, sides = LoopFeed(Loops(period_s=40, delay_s=20), 0, 20, 1), np.zeros((4, 1))
    samples = [np.array([[1800.0] * 2, [1800 / kmh] * 2, [0.1] * 2]) for kmh in (90, 30, 60)]
    arrived = [feed.push(20 * (i + 1), sample, sides) for i, sample in enumerate(samples)]
    assert [len(readings) for readings in arrived] == [0, 0, 1]
    assert (arrived[2][0].end_s, arrived[2][0].speed_kmh[0]) == (40, pytest.approx(45))


def test_naive_tells_a_standstill_from_an_empty_road():
    road = ctm.Road(*(np.full(2, value) for value in (0.5, 100.0, 20.0, 2000.0, 120.0)))
    flow, speed, occupancy = np.array([[0, 1500, 0], [np.nan, 50, np.nan], [0, 0.15, 1]])
    estimate = NaiveEstimator(road).update(Readings(60, 60, flow, speed, occupancy, np.zeros((4, 2))))
    assert estimate.density_veh_km.tolist() == [15, 75]


@pytest.mark.parametrize("flows", [(2000.0, 2000.0), (1200.0, 2000.0), (2000.0, 1200.0)])
def test_a_queues_density_follows_from_all_that_passes_through_its_cell(flows):
    road = ctm.Road(*(np.array([value]) for value in (0.5, 100.0, 20.0, 4000.0, 240.0)))
    flow, shown = np.array(flows), np.full(2, 90.0)
    sites = flow, shown, flow / shown, np.diff(flow), np.zeros(2, dtype=bool)
    seen, _ = seen_densities(road.table, road.critical_density_veh_km, *sites, True, Errors())
    assert seen == pytest.approx(240 - 2000 / 20, abs=0.2)


def test_the_sites_of_a_draining_road_are_not_called_stuck():
    scenario = pevflow.load_scenario("i405")
    assert measure(scenario, run_ctm(scenario, "flat", 1))[0]["distrusted"] == []
