"""The bound on road delay: against a known answer, against a second solver, and against every policy."""

import numpy as np
import pyomo.environ as pyo
import pytest

from pevflow.controller.game.exact import exact_response
from pevflow.controller.game.fleet import draw_driver
from pevflow.controller.game.plans import Availability, Offer
from pevflow.controller.lane_changing import gaps_veh_h, usable_share, weaving_veh_h
from pevflow.controller.pricing.prices import Prices
from pevflow.controller.settings import Fleet, Game, Station
from pevflow.engines.ctm.plant import run_ctm
from pevflow.scenario.ctm_view import road_of
from pevflow.scenario.reading import load_scenario
from pevflow.study.bound.limits import may_stop
from pevflow.study.bound.programme import delay_bound, programme_of
from pevflow.study.bound.stop_losses import Access, losses_of
from pevflow.support.errors import InputError

SLACK_VEH_H = 1e-3
ON_RAMP, OFF_RAMP = {"position_m": 500, "flow_veh_h": 400}, {"position_m": 750, "share": 0.15}
SECOND_STATION = [{"position_m": m, "length_m": 200, "plugs": 5, "waiting_bays": 1} for m in (120, 520)]
CASES = {
    "plain": {},
    "ramps": {"ramps": [ON_RAMP, OFF_RAMP]},
    "capacity drop": {"road.capacity_drop": 0.3, "demand.flow_veh_h": 2600},
    "all PEVs": {"fleet.pev_share": 1, "station.plugs": 60, "station.power_kw": 9000},
    "few PEVs": {"fleet.pev_share": 0.04, "station.plugs": 60, "station.power_kw": 9000},
    "two stations": {"station": SECOND_STATION},
    "standstill": {"downstream.supply_veh_h.values": [3800, 0, 0, 0, 0], "demand.flow_veh_h": 2500},
    "unfilled gaps": {"road.unfilled_share": 0.4, "demand.flow_veh_h": 2600},
    "gaps and lane changes": {"road.gap_share": 0.4, "road.exit_loss": 0.3, "demand.flow_veh_h": 2600},
    "speed drop": {"road.speed_drop": 0.2, "road.capacity_drop": 0.2, "demand.flow_veh_h": 2600},
    "twin": {
        "twin": {"free_speed_kmh": 100, "wave_speed_kmh": 18, "capacity_veh_h": 3600, "jam_density_veh_km": 250},
        "twin.supply_veh_h": 1200,
    },
}


class FreeFrom:
    """Gives energy away from a time on, which fills the station as fast as it can be filled."""

    def __init__(self, time_s):
        self.time_s = time_s

    def prices(self, outlook):
        return Prices(0.0 if outlook.time_s >= self.time_s else 0.9)


@pytest.mark.parametrize("case", CASES)
def test_no_policy_beats_the_bound(tiny_road, case):
    scenario = load_scenario(tiny_road, CASES[case] | {"price.floor_eur_kwh": 0, "price.delay_worth_eur_h": 200})
    seed = len(case)
    policies = ["none", "flat", "congestion", "predictive", *(FreeFrom(7 * 3600 + s) for s in (0, 100, 200))]
    delays = [run_ctm(scenario, policy, seed).road_delay_veh_h for policy in policies]
    bound = delay_bound(scenario, seed)
    assert bound <= min(delays) + SLACK_VEH_H
    # A bound far too low would pass that check. It is loosest at a standstill, where cars may wait to merge.
    assert (
        delays[0] - min(delays)
        > (0.05 if case in ("standstill", "gaps and lane changes") else 0.15) * (delays[0] - bound)
        > 0
    )


class FreeLate:
    """Gives energy away in a plan's last slots only, which keeps cars in their bays for longest."""

    def prices(self, outlook):
        return Prices(0.0, np.where(np.arange(outlook.game.horizon_slots) >= 7, 0.0, 0.9))


def random_road(rng):
    """Five unlike cells with two ramps of each kind, and some of the ways in which stops take capacity."""
    values = {
        "road.length_m": [300] * 5,
        "road.wave_speed_kmh": rng.uniform(17, 25, 5).tolist(),
        "road.capacity_veh_h": rng.uniform(3300, 4000, 5).tolist(),
        "road.speed_drop": rng.uniform(0, 0.25),
        "road.capacity_drop": rng.uniform(0, 0.2),
        "ramps": [
            *({"position_m": m, "flow_veh_h": rng.uniform(100, 700)} for m in (500, 1050)),
            *({"position_m": m, "share": rng.uniform(0.02, 0.15)} for m in (750, 1350)),
        ],
        "demand.flow_veh_h": rng.uniform(1800, 3000),
        "fleet.pev_share": rng.uniform(0.1, 0.8),
        "fleet.compliance": rng.uniform(0.3, 1),
        "fleet.soc": [0.1, 0.8],
        "station.plugs": int(rng.integers(2, 40)),
        "station.power_kw": 4000,
        "metering.longest_hold_s": 1200,
        "price.floor_eur_kwh": 0,
        "price.delay_worth_eur_h": 200,
    }
    keys = ("gap_share", "rejoin_loss", "exit_loss", "merge_loss", "end_gap_share")
    return values | {f"road.{key}": rng.uniform(0, 0.8) * (rng.random() < 0.6) for key in keys}


@pytest.mark.parametrize("seed", range(6))
def test_no_price_or_metering_beats_the_bound_on_a_random_road(tiny_road, seed):
    scenario = load_scenario(tiny_road, random_road(np.random.default_rng(seed)))
    metered = scenario.with_values({"metering.on_ramps": True, "metering.station_exits": True})
    policies = ["none", "predictive", FreeFrom(7 * 3600 + 100), FreeLate()]
    delays = [run_ctm(road, policy, seed).road_delay_veh_h for road in (scenario, metered) for policy in policies]
    assert 0.4 * min(delays) < delay_bound(scenario, seed) <= min(delays) + SLACK_VEH_H


@pytest.mark.parametrize("seed", range(20))
def test_stops_take_no_more_capacity_than_in_the_ctm_and_as_much_below_the_cap(tiny_road, seed):
    rng = np.random.default_rng(seed)
    road = road_of(load_scenario(tiny_road, random_road(rng)))
    most_veh_h, stops = rng.uniform(200, 3300), road.stops
    losses = losses_of(road, [Access(1, 2, most_veh_h)])
    for r2s, s2r in rng.uniform(0, [most_veh_h, 1.2 * road.capacity_veh_h[2]], (20, 2)):
        for i, capacity in enumerate(road.capacity_veh_h):
            lost = gaps_veh_h(r2s * (i >= 2), s2r * (i >= 2), stops.gap_share, stops.rejoin_loss)
            lost += weaving_veh_h(r2s * (i == 1), s2r * (i == 2), stops.exit_loss, stops.merge_loss)
            ours, usable = losses.per_flow[i, 0] @ (r2s, s2r), usable_share(lost, capacity, True)
            assert 1 - losses.most_share[i] - 1e-9 <= usable <= 1 - ours / capacity + 1e-9
            assert losses.most_share[i] == 0.5 or ours == pytest.approx(lost)
        for row, share in ((-2, stops.gap_share), (-1, stops.gap_share + stops.end_gap_share)):
            lost, ours = gaps_veh_h(r2s, s2r, share, stops.rejoin_loss), losses.per_flow[row, 0] @ (r2s, s2r)
            assert usable_share(lost, capacity, True) <= 1 - ours / capacity + 1e-9
            assert losses.most_share[row] == 0.5 or ours == pytest.approx(lost)


def test_a_driver_may_stop_just_if_the_best_offer_brings_it_in():
    game, station, slots = Game(), Station(), Game().horizon_slots
    offer = Offer(game, station, np.zeros(slots), np.where(np.arange(slots) < 2, 1.0, 0.0))
    room = Availability(np.full(slots, 50.0), np.full(slots, 1e4), np.zeros(slots), 50)
    drivers = [draw_driver(Fleet(pev_share=1, soc=(0.7, 0.8)), 1, str(i)) for i in range(200)]
    stops = [exact_response(driver, offer, room).stops for driver in drivers]
    assert 0 < sum(stops) < len(stops)
    assert [may_stop(driver, station, game) for driver in drivers] == stops


def test_the_bound_has_the_delay_of_a_busy_road_without_a_queue(tiny_road):
    values = {"road.speed_drop": 0.2, "downstream.supply_veh_h": 3800, "demand.flow_veh_h": 2600, "fleet.pev_share": 0}
    scenario = load_scenario(tiny_road, values)
    assert 0.9 < delay_bound(scenario) / run_ctm(scenario, "none", 1).road_delay_veh_h <= 1


NOBODY_HEEDS = {"fleet.compliance": 0, "fleet.needed_soc": 0}


@pytest.mark.parametrize("values", [{"fleet.pev_share": 0}, {"station.plugs": 0}, {"fleet.soc": 0.8}, NOBODY_HEEDS])
def test_without_stops_the_bound_is_the_delay_itself(tiny_road, values):
    scenario = load_scenario(tiny_road, values)
    assert delay_bound(scenario) == pytest.approx(run_ctm(scenario, "none", 1).road_delay_veh_h, abs=SLACK_VEH_H)


def test_a_full_station_relieves_a_standing_queue_by_its_bays(tiny_road):
    """Each minute that the bottleneck lasts longer, 8 bays save 8 vehicle-minutes more."""

    def relief_veh_h(minutes):
        flows = {"begin": "07:00", "step_s": 300, "values": [3600] + [3000] * (minutes // 5 - 1)}
        values = {"time.end": f"07:{minutes}", "demand.flow_veh_h": flows, "downstream.supply_veh_h": 3000}
        scenario = load_scenario(tiny_road, values | {"fleet.pev_share": 0.1})
        return run_ctm(scenario, "none", 1).road_delay_veh_h - delay_bound(scenario)

    assert relief_veh_h(30) - relief_veh_h(15) == pytest.approx(8 * 15 / 60, rel=0.02)


def test_highs_finds_the_same_optimum(tiny_road):
    scenario = load_scenario(tiny_road, CASES["ramps"] | {"road.capacity_drop": 0.1})
    model = programme_of(scenario, 1)
    assert pyo.check_optimal_termination(pyo.SolverFactory("appsi_highs").solve(model))
    assert delay_bound(scenario) == pytest.approx(pyo.value(model.cost), rel=1e-4)


def test_more_plugs_never_raise_the_bound(tiny_road):
    bounds = [delay_bound(tiny_road, values={"station.plugs": plugs}) for plugs in (1, 6, 20)]
    assert (np.diff(bounds) < 0).all()


def test_an_empty_road_has_no_delay(tiny_road):
    assert delay_bound(tiny_road, values={"demand.flow_veh_h": 0}) == pytest.approx(0, abs=SLACK_VEH_H)


def test_too_large_a_programme_is_refused(tiny_road):
    with pytest.raises(InputError, match="at most 150,000 cells times steps"):
        delay_bound(tiny_road, values={"road.length_m": [100] * 200, "time.end": "08:00"})
