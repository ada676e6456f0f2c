import json
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pevflow
from pevflow.calibration.data.detectors import Site
from pevflow.calibration.data.observed import Series, series_of
from pevflow.calibration.data.period import choose_period
from pevflow.calibration.readers import read_detectors
from pevflow.calibration.sumo import trials
from pevflow.calibration.sumo.drivers import drivers_from_diagram, flow_at_veh_h, speed_for_kmh
from pevflow.calibration.sumo.simulated_loops import Trial, replay
from pevflow.cli import main
from pevflow.cli.fit_options import print_fit
from pevflow.controller import ctm
from pevflow.scenario import ctm_view
from pevflow.study.fit.scoring import ScoredDay

NDW = Path(__file__).resolve().parents[3] / "shared" / "data" / "ndw"
LENGTH_KM = np.array([0.5, 0.4, 0.6, 0.5, 0.5])
FREE_KMH, WAVE_KMH, JAM_VEH_KM = 108.0, 18.0, 260.0
CAPACITY_VEH_H = JAM_VEH_KM * FREE_KMH * WAVE_KMH / (FREE_KMH + WAVE_KMH)
MINUTES = np.arange(120)


def measured(demand=3200.0, squeeze=1.0, day="2024-05-14", neck=None, on=0.0, off=0.0, noise=0.01):
    """A two-lane CTM from 07:00, whose exit is squeezed three times or which has a bottleneck in its fourth cell."""
    capacity = np.full(5, CAPACITY_VEH_H)
    capacity[3] = neck or capacity[3]
    road = ctm.Road(LENGTH_KM, np.full(5, FREE_KMH), np.full(5, WAVE_KMH), capacity, np.full(5, JAM_VEH_KM))
    dips = sum(depth * (abs(MINUTES - at) < 6) for at, depth in ((35, 1900), (55, 1300), (75, 2300)))
    sides = np.zeros((len(MINUTES), 4, 5))
    sides[:, ctm.RAMP_DEMAND, 1], sides[:, ctm.SPLIT, 3] = on, off
    inflow = demand * (0.75 + 0.25 * np.sin(MINUTES * np.pi / 120))
    trace = ctm.simulate(road, road.state(inflow[0] / FREE_KMH), ctm.Inputs(inflow, 4100 - squeeze * dips, sides), 60)
    jitter = np.random.default_rng(1).normal(1, noise, (2, len(MINUTES), 6))
    return table(trace[:, ctm.FLOW] * jitter[0], ctm.at_sites(ctm.speeds_kmh(road, trace)) * jitter[1], road, day)


def table(flow, speed, road, day="2024-05-14"):
    minute, site = np.indices(flow.shape).reshape(2, -1)
    columns = {"time": pd.Timestamp(f"{day} 07:00") + pd.to_timedelta(minute, "min"), "site": [f"s{i}" for i in site]}
    columns |= {"position_km": road.sites_km[site], "lanes": 2}
    return pd.DataFrame(columns | {"flow_veh_h": flow.ravel().round(), "speed_kmh": speed.ravel().round(1)})


def saved(folder, frame, name="loops.csv"):
    frame.to_csv(folder / name, index=False)
    return folder / name


@pytest.fixture
def fit(tmp_path, monkeypatch):
    """A CTM fit without its page or a search for alternatives, which `fitted` has."""
    monkeypatch.setattr("pevflow.calibration.ctm.fit.alternatives", lambda *_: [])
    monkeypatch.setattr("pevflow.report.fit_page.write_fit_page", lambda folder: None)
    return lambda frame, **options: pevflow.calibrate(
        saved(tmp_path, frame), tmp_path / "fit", ctm_only=True, **options
    )


@pytest.fixture(scope="module")
def fitted(tmp_path_factory):
    folder = tmp_path_factory.mktemp("fitted")
    with pytest.raises(SystemExit, match="0"):
        main(["calibrate", str(saved(folder, measured())), "--out", str(folder / "fit"), "--ctm-only"])
    return pevflow.Fit(folder / "fit")


def test_a_known_diagram_is_recovered(fitted):
    road, scores = fitted.scenario.road, fitted.summary["ctm"]
    assert road.length_m == pytest.approx(1000 * LENGTH_KM)
    assert road.free_speed_kmh == pytest.approx([FREE_KMH] * 5, rel=0.01)
    assert road.wave_speed_kmh[0] == pytest.approx(WAVE_KMH, rel=0.1)
    assert np.median(road.jam_density_veh_km) == pytest.approx(JAM_VEH_KM, rel=0.08)
    assert not fitted.scenario.ramps
    assert scores["speed_rmse_kmh"] < 3 < 15 < fitted.summary["constant_speed_rmse_kmh"]
    assert scores["geh_under_5_share"] == 1
    assert abs(scores["delay_error_pct"]) < 5
    assert fitted.summary["sumo"] is None
    assert (fitted.folder / "report.html").stat().st_size > 50_000


def test_the_scores_follow_from_the_tables(fitted):
    sites, geh = fitted.sites, pd.read_csv(fitted.folder / "geh.csv")
    rmse = np.sqrt(np.mean((sites["ctm_speed_kmh"] - sites["measured_speed_kmh"]) ** 2))
    assert rmse == pytest.approx(fitted.summary["ctm"]["speed_rmse_kmh"], abs=0.01)
    quarters = sites.groupby([sites["time_s"] // 900, "site"]).mean()
    model, counted = quarters["ctm_flow_veh_h"], quarters["measured_flow_veh_h"]
    assert np.sqrt(2 * (model - counted) ** 2 / (model + counted)).tolist() == pytest.approx(geh["ctm_geh"], abs=0.01)


def test_a_bottlenecks_capacity_is_recovered_and_predicts_a_busier_days_queue(fit, tmp_path):
    found = fit(measured(demand=3350, squeeze=0, neck=3100))
    assert min(found.scenario.road.capacity_veh_h) == pytest.approx(3100, rel=0.03)
    assert found.summary["ctm"]["speed_rmse_kmh"] < 6
    busier = saved(tmp_path, measured(demand=3500, squeeze=0, neck=3100, day="2024-05-15"))
    scores = pevflow.validate(found.folder, busier, tmp_path / "busier").summary
    assert scores["ctm"]["speed_rmse_kmh"] < 0.6 * scores["rivals"]["usual_day"]


def test_ramps_are_found_with_their_flows(fit):
    joining, leaving = fit(measured(demand=2700, on=500, off=0.2)).scenario.ramps
    assert (ctm.cell_at(LENGTH_KM, joining.position_m), ctm.cell_at(LENGTH_KM, leaving.position_m)) == (1, 3)
    assert np.mean(joining.flow_veh_h.values) == pytest.approx(500, rel=0.05)
    assert np.mean(leaving.share.values) == pytest.approx(0.2, rel=0.05)


def test_a_site_that_miscounts_is_no_pair_of_ramps(fit):
    day = measured()
    found = fit(day.assign(flow_veh_h=day["flow_veh_h"] * np.where(day["site"] == "s2", 0.8, 1)))
    assert not found.scenario.ramps
    assert found.scenario.fit.count_factors == pytest.approx([1, 1, 0.8, 1, 1, 1], abs=0.02)
    assert any("s2 (-2" in note or "s2 (-19" in note for note in found.scenario.notes)
    assert found.summary["ctm"]["uncorrected_geh_under_5_share"] < 0.85 < found.summary["ctm"]["geh_under_5_share"]


def test_a_site_on_one_slow_lane_is_left_out_and_lanes_leave_with_their_ramp(fit):
    day = measured(demand=2600, squeeze=0)
    for site, lanes, flow, speed in (("s0", 4, 2.2, 1), ("s3", 1, 0.3, 0.7)):
        day.loc[day["site"] == site, "lanes"] = lanes
        day.loc[day["site"] == site, ["flow_veh_h", "speed_kmh"]] *= [flow, speed]
    found = fit(day)
    assert found.scenario.road.sites == ("s0", "s1", "s2", "s4", "s5")
    assert any("s3 is left out" in note for note in found.scenario.notes)
    assert found.scenario.road.lanes == (4, 2, 2, 2)
    assert np.mean(found.scenario.ramps[0].share.values) == pytest.approx(1 - 1 / 2.2, abs=0.03)
    assert found.summary["ctm"]["geh_under_5_share"] == 1


def test_a_period_that_begins_in_a_jam_gets_time_to_build_it(fit):
    day = measured(demand=3600, squeeze=0, neck=3000)
    found = fit(day[day["time"] >= "2024-05-14 07:50"])
    assert found.scenario.time.begin < found.scenario.fit.scored_from == "07:50"
    first = found.sites[found.sites["time_s"] == found.sites["time_s"].min()]
    assert first["measured_speed_kmh"].min() < 45
    assert first["ctm_speed_kmh"].tolist() == pytest.approx(first["measured_speed_kmh"].tolist(), abs=12)


def test_a_shortened_scenario_is_validated_with_time_to_build_its_inner_jam(fit, tmp_path):
    day = measured(demand=3600, squeeze=0, neck=3000)
    day.loc[day["site"] == "s0", "speed_kmh"] = 105
    whole = fit(day).scenario
    late = whole.with_values({"time.begin": "07:50"})
    found = pevflow.validate(late, saved(tmp_path, day), tmp_path / "late", ctm_only=True)
    assert found.scenario.time.begin <= whole.time.begin
    assert found.scenario.fit.scored_from == "07:50"
    first = found.sites[found.sites["time_s"] == found.sites["time_s"].min()]
    assert first["ctm_speed_kmh"].min() < 50


def test_no_capacity_is_below_a_flow_that_passed_freely(fitted):
    free = fitted.sites[fitted.sites["measured_speed_kmh"] > 100].groupby("site")["measured_flow_veh_h"].max()
    passed = free.to_numpy() / fitted.scenario.fit.count_factors
    assert (np.array(fitted.scenario.road.capacity_veh_h) >= np.maximum(passed[:-1], passed[1:]) - 1).all()


def test_the_alternatives_differ_and_explain_the_data_nearly_as_well(fitted):
    observed = series_of(read_detectors(fitted.folder.parent / "loops.csv")).during(date(2024, 5, 14), 25200, 32400)
    assert len(fitted.scenario.fit.alternatives) >= 2
    for alternative in fitted.scenario.fit.alternatives:
        other = fitted.scenario.with_values(alternative.values)
        assert other.road != fitted.scenario.road
        assert (
            ScoredDay(other, observed).scores["ctm"]["speed_rmse_kmh"] < fitted.summary["ctm"]["speed_rmse_kmh"] + 1.5
        )


def test_many_days_make_one_road_and_validation_reads_no_inner_speed(fit, tmp_path):
    def ramps(day, demand=2700, squeeze=1.0):
        return measured(demand, squeeze, f"2024-05-{day}", on=500, off=0.2)

    days = [ramps(13, 2650), ramps(14), ramps(15, 2750), ramps(16, squeeze=0), ramps(18)]
    found = fit(pd.concat(days), begin="07:10", end="09:00")
    assert found.scenario.fit.days == ("2024-05-13", "2024-05-14", "2024-05-15")
    assert found.summary["day"] == "2024-05-14"
    assert found.summary["days_set_aside"] == {
        "2024-05-16": "it has far less delay than the others",
        "2024-05-18": "it is in a weekend",
    }
    assert found.scenario.history.days == ("2024-05-13", "2024-05-15")
    assert np.mean(found.scenario.history.ramps[0].values) == pytest.approx(500, rel=0.1)

    new = pd.concat([ramps(14), ramps(21, 2750, 1.05), ramps(22, 2600, 0.95)], ignore_index=True)
    inner = ~new["site"].isin(["s0", "s5"])
    noise = new.assign(speed_kmh=new["speed_kmh"].mask(inner, np.random.default_rng(0).uniform(5, 250, len(new))))
    true, other = (
        pevflow.validate(found.folder, saved(tmp_path, frame), tmp_path / name, each_day=True)
        for name, frame in (("true", new), ("other", noise))
    )
    assert true.scenario.ramps == other.scenario.ramps
    assert (true.scenario.demand, true.scenario.downstream) == (other.scenario.demand, other.scenario.downstream)
    assert true.scenario.road == other.scenario.road
    assert true.summary["days_set_aside"] == {"2024-05-14": "it was fitted"}
    each = [day["ctm"]["speed_rmse_kmh"] for day in true.summary["each_day"]]
    assert len(each) == 2
    assert true.summary["ctm"]["speed_rmse_kmh"] == pytest.approx(np.mean(each))
    assert np.mean(each) < true.summary["rivals"]["usual_day"] < true.summary["rivals"]["constant"]


def test_a_fitted_day_is_flagged_and_a_road_that_loses_to_a_constant_is_unusable(fitted, tmp_path, capsys):
    wrong = fitted.scenario.with_values({"road.free_speed_kmh": 30, "road.capacity_veh_h": 1500})
    found = pevflow.validate(wrong, fitted.folder.parent / "loops.csv", tmp_path)
    assert found.summary["fitted_day"]
    assert found.summary["rivals"]["usual_day"] is None
    assert not fitted.scenario.fit.unusable
    assert "should not be used" in found.scenario.fit.unusable
    print_fit(found)
    assert capsys.readouterr().out.startswith("This fit should not be used")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert page.index("should not be used") < page.index('class="answer"')


def test_the_default_period_lies_within_the_hours_that_have_data():
    times = pd.date_range("2024-05-13 03:00", "2024-05-14 03:39", freq="min")
    flow = np.where(((times.hour == 3) & (times.minute < 40))[:, None], np.full(2, 3000.0), np.nan)
    period = choose_period(Series((Site("a", 0, 2), Site("b", 500, 2)), times, 60, flow, flow / 30), None, None, None)
    assert (period.begin_s, period.end_s) == (3 * 3600, 3 * 3600 + 2400)


def test_a_day_without_a_jam_names_what_it_cannot_identify(fit):
    summary = fit(measured(demand=2000, squeeze=0)).summary
    unknown = {entry["parameter"]: entry["cells"] for entry in summary["unidentified"]}
    assert unknown == {key: [*range(5)] for key in ("wave_speed_kmh", "jam_density_veh_km", "capacity_veh_h")}
    assert summary["ctm"]["delay_error_pct"] is None


def test_a_queue_past_the_first_site_is_flagged(fit):
    assert any("passed the first site" in note for note in fit(measured(demand=3700, squeeze=1.3)).scenario.notes)


def test_a_dead_site_is_left_out_and_other_days_become_history(fit):
    days = pd.concat([measured(), measured(demand=2000, squeeze=0, day="2024-05-15")])
    found = fit(days[(days["site"] != "s2") | (days["time"].dt.minute == 0)], begin="07:10", end="09:00")
    assert found.summary["day"] == "2024-05-14"
    assert found.scenario.road.sites == ("s0", "s1", "s3", "s4", "s5")
    assert any("s2 is left out" in note for note in found.scenario.notes)
    assert max(found.scenario.history.flow_veh_h.values) == pytest.approx(2000, rel=0.05)


def test_validation_keeps_the_parameters_and_reads_only_the_boundaries(fitted, tmp_path, monkeypatch):
    monkeypatch.setattr("pevflow.report.fit_page.write_fit_page", lambda folder: None)
    day = measured(demand=3000, squeeze=1.15, day="2024-06-03")
    inner = day["site"].isin(["s2", "s3"])
    slower = day.assign(speed_kmh=day["speed_kmh"] * np.where(inner, 0.9, 1))
    true, other = (
        pevflow.validate(fitted.folder, saved(tmp_path, frame), tmp_path / name)
        for name, frame in (("true", day), ("other", slower))
    )
    assert (true.scenario.road, true.scenario.drivers) == (fitted.scenario.road, fitted.scenario.drivers)
    assert true.scenario.demand != fitted.scenario.demand
    assert true.scenario == other.scenario
    assert true.summary["ctm"]["speed_rmse_kmh"] < 5 < other.summary["ctm"]["speed_rmse_kmh"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--from", "s9"], "No site matches 's9'"),
        (["--from", "s3", "--to", "s1"], "--from before --to"),
        (["--begin", "15:00", "--end", "16:00"], "does not cover 15:00 to 16:00"),
        (["--begin", "7pm"], "HH:MM"),
        (["--day", "2024-05-15"], "2024-05-14"),
        (["--budget", "nan"], "give minutes"),
    ],
)
def test_a_bad_request_is_refused_and_leaves_no_folder(tmp_path, capsys, arguments, message):
    with pytest.raises(SystemExit, match="2"):
        main(["calibrate", str(saved(tmp_path, measured())), "--out", str(tmp_path / "fit"), *arguments])
    assert message in capsys.readouterr().err
    assert not (tmp_path / "fit").exists()


def test_an_earlier_fit_and_another_road_are_refused(fitted, tmp_path):
    with pytest.raises(pevflow.InputError, match="--overwrite"):
        pevflow.calibrate(saved(tmp_path, measured()), fitted.folder, ctm_only=True)
    with pytest.raises(pevflow.InputError, match="would replace the scenario"):
        pevflow.validate(fitted.folder, tmp_path / "loops.csv", fitted.folder, overwrite=True)
    with pytest.raises(pevflow.InputError, match="lacks site 0131hrr01"):
        pevflow.validate("a13", tmp_path / "loops.csv", tmp_path / "other")


def small_road(**values):
    """Two lanes, with a slow exit from 07:12 to 07:22."""
    road = {"length_m": [300] * 3, "lanes": 2, "capacity_veh_h": 3900, "jam_density_veh_km": 240, "approach_m": 700}
    values |= {f"road.{key}": value for key, value in road.items()} | {"time.end": "07:35", "twin": None}
    values |= {"downstream.speed_kmh": {"begin": "07:00", "step_s": 120, "values": [110] * 6 + [17] * 5 + [110]}}
    return pevflow.load_scenario("lane-drop", {"demand.flow_veh_h": 2700} | values)


def test_the_first_drivers_queue_carries_roughly_what_their_formula_says():
    """The formula is a first guess: drivers dawdle, so at 17 km/h they pass a little less."""
    scenario = small_road()
    scenario = scenario.with_values({"drivers": drivers_from_diagram(scenario)})
    flow = replay(Trial(scenario, 1)).counts.flow_veh_h[17:22, -1].mean()
    assert flow == pytest.approx(flow_at_veh_h(scenario, np.array(17.0)), rel=0.1)
    assert speed_for_kmh(scenario, flow_at_veh_h(scenario, np.array(17.0))) == pytest.approx(17)


def test_the_twin_gives_sumos_delay(tmp_path):
    scenario = pevflow.fit_twin(small_road(), jobs=1, progress=False)
    runs = pevflow.run(scenario, tmp_path, policies="none", seeds=1, jobs=1, report=False, progress=False).runs
    sumo, twin = (runs.set_index("engine").loc[engine, "road_delay_veh_h"] for engine in ("sumo", "ctm"))
    assert twin == pytest.approx(sumo, rel=0.2)
    assert sumo > 5


def test_sumo_is_fitted_to_its_own_data_and_a_stopped_fit_resumes(tmp_path, monkeypatch):
    truth = small_road(**{"drivers.tau_s": 1.4})
    loops = replay(Trial(truth, 7)).loops
    data = saved(tmp_path, table(loops.flow_veh_h, loops.speed_kmh, ctm_view.road_of(truth))[3 * 4 :])
    options = {"begin": "07:10", "end": "07:35", "runs": 8, "jobs": 1, "progress": False}
    save, written = trials._save, []

    def save_then_stop(path, run):
        save(path, run)
        written.append(path)
        if len(written) == 3:
            raise KeyboardInterrupt

    monkeypatch.setattr(trials, "_save", save_then_stop)
    with pytest.raises(KeyboardInterrupt) as stopped:
        pevflow.calibrate(data, tmp_path / "fit", **options)
    assert "The same command goes on" in stopped.value.__notes__[0]
    found = pevflow.calibrate(data, tmp_path / "fit", **options)
    assert len(written) == len(set(written)) > 4
    scores = json.loads((tmp_path / "fit" / "fit.json").read_text())["sumo"]
    # The queue only just reaches the first site, so a slightly shorter one reads as free flow there.
    assert scores["inner_speed_rmse_kmh"] < 0.2 * found.summary["constant_speed_rmse_kmh"]
    assert abs(scores["delay_error_pct"]) < 15
    assert scores["geh_under_5_share"] > 0.85
    assert found.scenario.drivers.tau_s == pytest.approx(1.4, rel=0.25)
    assert min(found.scenario.downstream.speed_kmh.values) < 25

    again = pevflow.validate(found.folder, data, tmp_path / "again", jobs=1, progress=False)
    assert again.scenario.drivers == found.scenario.drivers
    assert again.scenario.twin.jam_density_veh_km == pytest.approx(found.scenario.twin.jam_density_veh_km, rel=0.2)
    assert again.summary["sumo"]["inner_speed_rmse_kmh"] < 0.3 * found.summary["constant_speed_rmse_kmh"]


@pytest.mark.skipif(not NDW.is_dir(), reason="the NDW sample exports are not beside the checkout")
def test_the_ctm_reproduces_the_a13_jam(tmp_path):
    options = {"first_site": "11.9", "last_site": "15.5", "begin": "15:00", "end": "19:00", "ctm_only": True}
    found = pevflow.calibrate(NDW / "a13-south-2022-06-21.csv", tmp_path, **options)
    assert found.summary["constant_speed_rmse_kmh"] == pytest.approx(21.5, abs=0.05)
    assert found.summary["ctm"]["speed_rmse_kmh"] <= 11
    assert found.summary["ctm"]["geh_under_5_share"] >= 0.85
    assert abs(found.summary["ctm"]["delay_error_pct"]) <= 10
    again = pevflow.validate(found.scenario, NDW / "a13-south-2022-06-21.csv", tmp_path / "again", ctm_only=True)
    assert again.summary["ctm"]["speed_rmse_kmh"] <= 11
    assert again.scenario.road == found.scenario.road, "the fitted day has no other conditions than its own"


@pytest.mark.skipif(not NDW.is_dir(), reason="the sample data is not beside the checkout")
def test_the_search_finds_the_i405s_jam_though_a_free_road_fits_its_counts_better(fit):
    summary = fit(pd.read_csv(NDW.parent / "i405" / "2019-04-01.csv"), begin="12:00", end="20:30").summary
    assert summary["ctm"]["speed_rmse_kmh"] < 0.4 * summary["rivals"]["constant"]
