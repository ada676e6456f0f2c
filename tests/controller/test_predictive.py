"""The `predictive` policy, and drivers who ignore the advice."""

from dataclasses import replace

import numpy as np
import pytest

from pevflow.controller.game.exact import exact_response
from pevflow.controller.game.fleet import draw_driver
from pevflow.controller.game.plans import Availability, Offer
from pevflow.controller.pricing.predictive import discounted_spans
from pevflow.controller.pricing.response import Discount, panel_of, response_of
from pevflow.controller.settings import Fleet, Game, Station
from pevflow.engines.ctm.plant import run_ctm
from pevflow.scenario.demand import vehicles_of
from pevflow.scenario.reading import load_scenario
from pevflow.study.metrics.run_metrics import measure


def run(policy, values):
    scenario = load_scenario("lane-drop", values)
    return measure(scenario, run_ctm(scenario, policy, 7))


@pytest.mark.parametrize(("discount", "span"), [(0.1, 0), (0.2, 0), (0.35, 0), (0.2, 1), (0.35, 2), (0.35, 3)])
@pytest.mark.parametrize("jam_min", [0, 6])
def test_the_model_of_the_drivers_matches_their_best_responses(discount, span, jam_min):
    game, slots = Game(), Game().horizon_slots
    drivers = [draw_driver(Fleet(pev_share=1, needed_soc=0), 3, str(i)) for i in range(300)]
    offer = Offer(game, Station(), np.full(slots, 0.6), np.maximum(jam_min - 0.5 * np.arange(slots), 0) / 60)
    first, end = discounted_spans(game)[span]
    cut = discount * np.isin(np.arange(slots), range(first, end))
    room = Availability(np.full(slots, 50.0), np.full(slots, 1e4), np.zeros(slots), 50)
    plans = [exact_response(driver, replace(offer, price_eur_kwh=0.6 - cut), room) for driver in drivers]
    expected = np.bincount([plan.leave for plan in plans if plan.stops], minlength=slots) / len(plans)
    response = response_of(panel_of(drivers), offer, Discount(discount, first, end))
    assert expected.sum() > 0.2
    assert response.leaving == pytest.approx(expected, abs=0.02)
    assert response.cost_eur == pytest.approx(np.mean([plan.energy_kwh @ cut for plan in plans]), rel=0.02)
    losses = [
        (0.6 - driver.usual_price_eur_kwh) * plan.energy_kwh.sum()
        + driver.value_of_time_eur_h * (plan.leave * offer.slot_h + 2 * offer.station.access_s / 3600)
        for driver, plan in zip(drivers, plans, strict=True)
        if plan.stops
    ]
    assert response.loss_eur == pytest.approx(sum(losses) / len(plans), rel=0.05)


def test_aiming_at_net_benefit_ignores_the_operators_worth_and_spends_less():
    for_delay, _ = run("predictive", {"price.delay_worth_eur_h": 100})
    little, much = (run("predictive", {"price.aim": "net_benefit", "price.delay_worth_eur_h": w})[0] for w in (0, 100))
    assert 0 < little["discount_cost_eur"] == much["discount_cost_eur"] < for_delay["discount_cost_eur"]


def test_the_more_delay_is_worth_the_more_is_spent_and_saved():
    flat, _ = run("flat", {})
    nothing, little, much = (run("predictive", {"price.delay_worth_eur_h": worth})[0] for worth in (0, 10, 100))
    assert nothing["road_delay_veh_h"] == flat["road_delay_veh_h"]
    assert nothing["discount_cost_eur"] == pytest.approx(0, abs=1e-9)
    assert 0 < little["discount_cost_eur"] < much["discount_cost_eur"]
    assert much["road_delay_veh_h"] < little["road_delay_veh_h"] < flat["road_delay_veh_h"]
    papers, _ = run("congestion", {})
    saved, papers_saved = (flat["road_delay_veh_h"] - one["road_delay_veh_h"] for one in (much, papers))
    assert saved > 0.75 * papers_saved
    assert saved / much["discount_cost_eur"] > papers_saved / papers["discount_cost_eur"]


def test_a_long_jam_is_met_with_few_long_stops_and_nobody_is_turned_away():
    scenario = load_scenario("lane-drop", {"price.delay_worth_eur_h": 100})
    visits = run_ctm(scenario, "predictive", 7).controller.operators[0].station_visits.visits
    stays_s = [(visit.released - visit.parked) * scenario.game.interval_s for visit in visits if visit.discount_eur]
    assert np.mean(stays_s) > 18 * 60
    assert not any(visit.outcome == "unserved" for visit in visits)


def test_no_bay_is_filled_for_a_jam_that_is_only_forecast():
    values = {"demand.flow_veh_h": 2000, "history.flow_veh_h": 6000, "time.end": "07:30"}
    figures, _ = run("predictive", values | {"price.delay_worth_eur_h": 500})
    assert figures["discount_cost_eur"] == pytest.approx(0, abs=1e-9)


def test_drivers_pay_what_they_were_told():
    _, tables = run("predictive", {"time.end": "07:40"})
    stops = tables["decisions"].query("outcome == 'charged'")
    assert stops["discount_eur"].sum() > 10
    assert stops["paid_eur"].to_numpy() == pytest.approx(stops["announced_eur"].to_numpy())


def test_a_free_road_gets_no_discount():
    figures, _ = run("predictive", {"demand.flow_veh_h": 2000, "time.end": "07:30", "price.delay_worth_eur_h": 500})
    assert figures["discount_cost_eur"] == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize("policy", ["congestion", "predictive"])
@pytest.mark.parametrize("compliance", [0, 0.4])
def test_those_who_ignore_the_advice_stop_only_if_they_must(policy, compliance):
    values = {"fleet.compliance": compliance, "fleet.soc": [0.1, 0.6], "time.end": "07:45"}
    drivers = {d.id: d for d in vehicles_of(load_scenario("lane-drop", values), 7).pevs.values()}
    assert np.mean([driver.complies for driver in drivers.values()]) == pytest.approx(compliance, abs=0.06)
    _, tables = run(policy, values)
    stoppers = [drivers[name] for name in tables["decisions"].query("planned_kwh > 0")["vehicle"]]
    assert all(driver.complies or driver.must_charge for driver in stoppers)
    assert any(not driver.complies for driver in stoppers)
    assert any(not driver.must_charge for driver in stoppers) == (compliance > 0)
