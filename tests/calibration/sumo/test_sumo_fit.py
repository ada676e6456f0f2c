import datetime
from dataclasses import replace

import numpy as np
import pytest

import pevflow
from pevflow.calibration.data.detectors import Site
from pevflow.calibration.data.observed import Observed
from pevflow.calibration.scores import Simulated
from pevflow.calibration.sumo import drivers, fit
from pevflow.calibration.sumo.comparison import Comparison
from pevflow.calibration.sumo.simulated_loops import Replay, Trial, replay
from pevflow.calibration.sumo.steering import boundary_target, necks_of
from pevflow.calibration.sumo.traits import Traits, false_queue_share, lanes_of
from pevflow.calibration.sumo.trials import Trials
from pevflow.scenario import ctm_view
from pevflow.support.workers import open_workers


def road(**values):
    cells = {"length_m": [600] * 4, "lanes": 2, "approach_m": 800, "free_speed_kmh": 100, "wave_speed_kmh": 20}
    cells |= {"capacity_veh_h": 4200, "jam_density_veh_km": 260}
    demand = {"begin": "07:00", "step_s": 600, "values": [3300, 3000, 2700, 2300]}
    keys = {"road": cells, "twin": None, "time": {"begin": "07:00", "end": "07:40"}, "demand.flow_veh_h": demand}
    return pevflow.load_scenario("lane-drop", keys | values)


def observed_of(flow, speed):
    sites = tuple(Site(f"s{i}", 600 * i, 2) for i in range(5))
    return Observed(sites, datetime.date(2024, 3, 5), 7 * 3600 + 240, 60, 4, flow, speed)


def traits(speed):
    return Traits(np.full(speed.shape, 3000.0), speed, 60, np.full(speed.shape[1], 100.0))


def test_a_standing_head_is_a_neck_and_a_passing_wave_is_not():
    standing, waves = np.full((2, 90, 5), 100.0)
    standing[20:60, 1:3] = 30
    for site in range(5):
        waves[(np.arange(90) + 2 * site) % 12 < 4, site] = 30
    assert necks_of(traits(standing)).tolist() == [3]
    assert necks_of(traits(waves)).tolist() == []


def test_a_false_queue_is_one_where_the_road_ran_freely():
    real, model = np.full((2, 50, 2), 100.0)
    real[:10], model[:20] = 40, 40
    assert false_queue_share(traits(real), traits(model)) == pytest.approx(10 / 40)


def test_lanes_go_by_speed_however_a_file_numbers_them():
    flow, speed = np.tile([[600.0, 1400], [1400, 600]], (9, 1, 1)), np.tile([[90.0, 110], [110, 90]], (9, 1, 1))
    speed[0] = 20
    lanes = lanes_of((0, 1), flow, speed, np.full(2, 100.0))
    assert (lanes.speed_kmh, lanes.share) == (pytest.approx([90, 110]), pytest.approx([0.3, 0.7]))


def test_scatter_between_seeds_costs_nothing_and_a_bias_does():
    random = np.random.default_rng(1)
    flow, speed = np.full((40, 5), 3000.0), np.full((40, 5), 60.0)
    comparison = Comparison(road(), observed_of(flow, speed), None)
    comparison._errors_kmh = lambda run: comparison._scorer.residuals(run.loops)[:-1]

    def misfit(bias, noise):
        loops = [Simulated(flow, speed + bias + noise * random.normal(size=5)) for _ in range(60)]
        return comparison.misfit([Replay(None, one, None, None, 0, 0) for one in loops])

    assert misfit(0, 10) == pytest.approx(0, abs=5)
    assert misfit(5, 0) == pytest.approx(25)


def test_the_boundary_reads_no_site_within_the_road():
    flow, speed = np.full((40, 5), 3000.0), np.full((40, 5), 100.0)
    speed[15:25, -1], speed[20, -1], flow[20, -1] = 40, 140, 60
    observed = observed_of(flow, speed)
    inner = np.array([1, np.nan, np.nan, np.nan, 1])
    one, other = (boundary_target(road(), o) for o in (observed, replace(observed, speed_kmh=speed * inner)))
    assert all(np.array_equal(a, b, equal_nan=True) for a, b in zip(one, other, strict=True))
    assert np.flatnonzero(one.limited).tolist() == list(range(15, 25))
    assert one.limit_kmh[15] == 40
    assert one.limit_kmh[20] < 5, "at a standstill the flow counts, whatever speed the loops report"


def test_a_cell_with_less_capacity_gets_a_longer_time_gap():
    factors = drivers.drivers_from_diagram(road(**{"road.capacity_veh_h": [4200, 4200, 3000, 4200]})).site_gap_factors
    assert [factor > 1.3 for factor in factors] == [False, False, False, True, False]


def test_a_day_with_less_capacity_has_as_much_less_in_sumo():
    usual = road(**{"drivers.site_gap_factors": [1, 1, 1, 1.75, 1], "demand.flow_veh_h": 3300, "time.end": "07:25"})
    wet = usual.with_values({"road.capacity_veh_h": 0.88 * 4200, "road.free_speed_kmh": 90})
    wet = wet.with_values({"drivers": drivers.drivers_on(wet, usual)})
    dry_veh_h, wet_veh_h = (replay(Trial(day, 1)).counts.flow_veh_h[10:25, -1].mean() for day in (usual, wet))
    assert wet_veh_h / dry_veh_h == pytest.approx(0.88, abs=0.025)
    assert drivers.drivers_on(usual, usual) == usual.drivers


def test_a_low_jam_density_lowers_the_capacity_that_a_day_is_said_to_have():
    apex_veh_h = 210 / (1 / 100 + 1 / 20)
    share = ctm_view.capacity_share(road(**{"road.jam_density_veh_km": 210}), road())
    assert share == pytest.approx(apex_veh_h / 4200, abs=0.002)


def test_the_fit_finds_a_bottleneck_within_the_road_and_repeats_itself(tmp_path, monkeypatch):
    """The data is from drivers who dawdle and change lanes otherwise than the fit's, so it cannot copy them."""
    loops = replay(Trial(road(**{"drivers.site_gap_factors": [1, 1, 1, 1.75, 1]}), 7)).loops
    observed = observed_of(loops.flow_veh_h, loops.speed_kmh)
    monkeypatch.setattr(fit, "twinned", lambda scenario, *_, **__: scenario)
    with open_workers(1) as workers:
        trials, later = (Trials(workers, tmp_path, lambda *_: None, budget_s, 5) for budget_s in (1e4, 1e5))
        found, again = (fit.fit_sumo(road(), observed, one) for one in (trials, later))
        hurried = fit.fit_sumo(road(), observed, Trials(workers, tmp_path, lambda *_: None, 1e-3, 5))
    assert trials.done == 5
    assert found.scenario == again.scenario
    assert "after 1 of 3 rounds" in hurried.notes[0]
    assert np.argmax(found.scenario.drivers.site_gap_factors) == 3
    assert found.scenario.downstream.speed_kmh is None
    discharge = found.micro["discharge_veh_h"]
    assert discharge["sumo"] == pytest.approx(discharge["measured"], rel=0.05)
    errors = np.mean([run.speed_kmh for run in found.loops], axis=0)[4:] - loops.speed_kmh[4:]
    assert np.sqrt(np.mean(errors**2)) < 0.6 * loops.speed_kmh[4:].std()


def test_the_progress_goes_on_through_the_twins_runs(tmp_path):
    jammed = road(**{"time.end": "07:20", "demand.flow_veh_h": 3600, "downstream.speed_kmh": 10})
    shown = []
    with open_workers(1) as workers:
        trials = Trials(workers, tmp_path, lambda *said: shown.append(said), 1e4, 1)
        fit.twinned(jammed, [run.counts for run in trials.run([Trial(jammed, 1)], "counting")], trials)
    shares = [share for share, words in shown if "stops" in words]
    assert shares == pytest.approx(np.arange(1, 7) / 7)
    assert max((share for share, words in shown if "counting" in words), default=0) <= shares[0]
