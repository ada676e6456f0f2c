"""Caveats, the plain CTM and the doubt about the fit appear wherever a result does."""

import html

import pytest

import pevflow
from pevflow.cli import main
from pevflow.scenario.plain import plain
from pevflow.study.run.caveats import Caveats, caveats_of
from pevflow.study.run.job import Job, road_delay_of
from pevflow.study.run.variants import after_changes, model_runs
from pevflow.study.sweep.results import SweepResults
from pevflow.study.tune.results import TuneResults

TWIN = {"free_speed_kmh": 90, "wave_speed_kmh": 20, "capacity_veh_h": 3600, "jam_density_veh_km": 260}
NARROW = {"name": "much less capacity", "parameter": "capacity", "values": {"road.capacity_veh_h": 1300}}
NEAR = {"name": "a little denser", "parameter": "jam density", "values": {"road.jam_density_veh_km": 261}}
FIT = {"unusable": "a line between <two> sites does better.", "alternatives": [NEAR, NARROW]}


@pytest.fixture(scope="module")
def doubtful(tiny_road, tmp_path_factory):
    values = {
        "twin": TWIN | {"unfilled_share": 0.5, "supply_veh_h": 1200},
        "fit": FIT,
        "notes": ["Trucks are assumed."],
    }
    values |= {"fleet.value_of_time_eur_h": 10, "price.discount_eur_kwh_per_min": 1, "station.plugs": 20}
    path = tmp_path_factory.mktemp("doubtful") / "scenario.toml"
    pevflow.save_scenario(pevflow.load_scenario(tiny_road, values), path)
    return path


@pytest.mark.parametrize(
    ("arguments", "reader"),
    [
        (["run", "--engine", "ctm"], pevflow.Results),
        (["sweep", "--vary", "fleet.compliance=1"], SweepResults),
        (["tune", "--ctm-only", "--no-bound", "--policy", "congestion"], TuneResults),
    ],
)
def test_every_caveat_is_in_the_terminal_and_on_the_page(doubtful, tmp_path, capsys, monkeypatch, arguments, reader):
    monkeypatch.setattr("pevflow.study.tune.tuner.SEARCH_SEEDS", (1001,))
    with pytest.raises(SystemExit, match="0"):
        main([*arguments, str(doubtful), "--out", str(tmp_path), "--seeds", "1", "--jobs", "1"])
    printed, results = capsys.readouterr().out, reader(tmp_path)
    page = html.unescape((tmp_path / "report.html").read_text(encoding="utf-8")).partition("</h1>")[2]
    (first,) = results.caveats.first
    assert FIT["unusable"] in first and printed.startswith(first) and page.index(first) < 40
    for text in (" ".join(printed.split()), page):
        for words in (
            *results.caveats.lines,
            "Trucks are assumed.",
            "partly a fit",
            "plain CTM",
            "most on capacity",
        ):
            assert words in text
    if reader is pevflow.Results:
        assert results.verdict.splitlines() == [first, *results.answer, *results.caveats.lines]
        assert len(results.answer) == 5
        check_variants(results)


def check_variants(results):
    def change_pct(scenario):
        flat, ours = (road_delay_of(Job(scenario, "ctm", p, 1))["road_delay_veh_h"] for p in ("flat", "congestion"))
        return pytest.approx(100 * (ours / flat - 1))

    verdict = results.summary["verdicts"][0]
    road = results.scenario.with_values({"control.model": "road", "road.unfilled_share": 0.5})  # That is the twin's.
    assert verdict["plain_ctm_change_pct"] == change_pct(plain(results.scenario)) != verdict["ctm_change_pct"]
    assert verdict["fit_doubt"]["fitted_pct"] == change_pct(road)
    narrow_pct = verdict["fit_doubt"]["sets"][1]["road_delay_change_pct"]
    assert narrow_pct == change_pct(road.with_values(NARROW["values"])) != verdict["fit_doubt"]["fitted_pct"]


def test_parameter_sets_never_undo_a_users_change(doubtful):
    scenario = pevflow.load_scenario(doubtful)
    assert len(after_changes(scenario, ["station.plugs"]).fit.alternatives) == 2
    changed = after_changes(scenario, ["road.capacity_veh_h"])
    assert not changed.fit.alternatives and "would undo road.capacity_veh_h" in changed.notes[-1]
    broken = scenario.with_values({"fit.alternatives": [NEAR | {"values": {"road.nothing": 1}}]})
    with pytest.raises(pevflow.InputError, match="a little denser"):
        model_runs({"flat": Job(broken, "ctm", "flat", 0)}, [1])


def said(tiny_road, *changes):
    runs = [
        {"engine": "sumo", "policy": policy, "seed": 1, "road_delay_veh_h": 9, "inserted": 900, "vehicles_digest": "a"}
        | change
        for policy, change in zip(("flat", "congestion"), changes, strict=True)
    ]
    return Caveats(caveats_of([(pevflow.load_scenario(tiny_road), runs)], present_model=False))


def test_a_failed_audit_is_marked_beside_its_figure_and_those_made_from_it(tiny_road):
    audit = {"failed_audits": [{"check": "energy", "spoils": ["energy_sold_kwh"], "message": "Half was lost."}]}
    caveats = said(tiny_road, audit, audit)
    assert caveats.notes == ["The audit 'energy' failed in 2 of 2 runs. Under flat, seed 1: Half was lost."]
    marks = [caveats.mark(key) for key in ("energy_sold_kwh", "net_benefit_eur", "road_delay_veh_h")]
    assert marks == [" [note 1]", " [note 1]", ""]


def test_one_mishap_is_said_in_the_singular(tiny_road):
    assert said(tiny_road, {"teleports": 1, "collisions": 1}, {"collisions": 1}).notes == [
        "SUMO counted 1 teleport, in 1 of its runs.",
        "SUMO counted 2 collisions, in 2 of its runs.",
    ]


@pytest.mark.parametrize(
    ("policy", "values", "warned"),
    [("congestion", {}, False), ("congestion+alinea", {}, True), ("flat", {"metering.station_exits": True}, True)],
)
def test_the_ctms_miss_with_metering_is_said_where_there_is_a_meter(tiny_road, policy, values, warned):
    runs = [{"engine": "ctm", "policy": policy, "seed": 1, "road_delay_veh_h": 9}]
    notes = Caveats(caveats_of([(pevflow.load_scenario(tiny_road, values), runs)])).notes
    assert any("With metering" in note for note in notes) == warned


def test_policies_must_meet_the_same_vehicles(tiny_road):
    assert said(tiny_road, {}, {}).notes == []
    fewer = said(tiny_road, {}, {"inserted": 610})
    assert "inserted: 900 under flat, 610 under congestion" in fewer.notes[0] and fewer.mark("road_delay_veh_h")
    assert "not the same ones" in said(tiny_road, {}, {"vehicles_digest": "b"}).notes[0]
