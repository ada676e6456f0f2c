from dataclasses import replace
from datetime import date

import numpy as np
import pytest

from pevflow.calibration.ctm.boundaries import arrivals_veh_h
from pevflow.calibration.ctm.misfit import Misfit, day_penalty
from pevflow.calibration.ctm.model import Model
from pevflow.calibration.data.detectors import Site
from pevflow.calibration.data.observed import Observed
from pevflow.calibration.journeys import fhwa_criteria, journey_times_s, journeys_within_tag
from pevflow.controller import ctm

SITES = tuple(Site(f"s{i}", at_m, 2) for i, at_m in enumerate((0, 400, 900, 1500, 1900)))


def random_case(seed):
    """Two days on a road with ramps that queue, a bottleneck, and a squeezed exit."""
    random = np.random.default_rng(seed)
    flows, speeds = random.uniform(2200, 4200, (2, 40, 5)), random.uniform(20, 110, (2, 40, 5))
    flows[0, 12, 2] = speeds[1, 20, 1] = np.nan
    flows[:, :, -1] *= 0.6
    days = [Observed(SITES, date(2024, 5, 14), 25200, 60, 10, *day) for day in zip(flows, speeds, strict=True)]
    arrivals = np.array([day.filled_flow_veh_h[:, 0] for day in days])
    model = Model(days, arrivals, np.tile(abs(np.arange(40) - 22) < 7, (2, 1)), 1000, 0.25)
    logs = {"free": 105, "wave": 20, "capacity": 4000}
    x = {name: np.log(value) + random.normal(0, 0.08, 4) for name, value in logs.items()}
    x |= {"plateau": random.uniform(0, 0.2, 4), "drop": np.array([0.2]), "speed_drop": np.array([0.15])}
    x |= {"count": random.normal(0, 0.05, 5), "leaving": random.uniform(0.05, 0.2, (3, 4))}
    x |= {"joining": random.uniform(0.04, 0.2, (3, 4)) + np.array([0, 0.2, 0, 0])}
    return days, model, x | {name: random.normal(0, 0.005, v.shape) for name, v in model.plain_days().items()}


@pytest.mark.parametrize("rounding", [0, 0.2])
@pytest.mark.parametrize("seed", range(3))
def test_the_gradients_are_those_of_finite_differences(seed, rounding):
    days, model, x = random_case(seed)
    misfit, random, unseen = Misfit(days), np.random.default_rng(seed), np.zeros((2, 8), dtype=bool)

    def loss(x):
        return np.sum(misfit(model.run(x, rounding, rounding))[0] + day_penalty(x, unseen)[0])

    out = model.run(x, rounding, rounding)
    by, penalty = model.gradient(misfit(out)[1]), day_penalty(x, unseen)[1]
    assert out.waiting_veh.max() > 20
    for name, values in x.items():
        step = 1e-7 * random.normal(size=values.shape)
        change = (loss(x | {name: values + step}) - loss(x | {name: values - step})) / 2
        assert np.sum((by[name] + penalty.get(name, 0)) * step) == pytest.approx(change, rel=2e-3, abs=1e-12), name


@pytest.mark.parametrize("seed", range(3))
def test_the_fits_model_is_the_controllers_ctm(seed):
    _, model, x = random_case(seed)
    x["day_conditions"] *= 0
    x["free"][0] = np.log(60)  # The approach then takes one interval.
    out, table, (joining, leaving), (demand, supply) = model.run(x), model.tables(x)[0], model.ramps(x), model.ends(x)
    road = ctm.Road(*table[: ctm.DROP], capacity_drop=0.2, speed_drop=0.15)
    sides = np.zeros((40, 4, 4))
    sides[:, ctm.RAMP_DEMAND], sides[:, ctm.SPLIT] = (model.ramp_blocks.spread(v)[0] for v in (joining, leaving))
    trace = ctm.simulate(road, road.state(), ctm.Inputs(np.append(0, demand[0, :-1]), supply[0], sides), 60)
    assert out.flow_veh_h[0] == pytest.approx(trace[:, ctm.FLOW] * np.exp(x["count"]))
    assert out.speed_kmh[0] == pytest.approx(ctm.at_sites(ctm.speeds_kmh(road, trace)))
    assert out.waiting_veh[0] == pytest.approx(trace[:, ctm.QUEUED, 0], abs=1e-6)


def test_speed_falls_with_flow_to_its_value_at_capacity():
    critical = 4000 / 80
    assert ctm.sending_veh_h(critical, 100, 4000, 250, 0, 0.2) == pytest.approx(4000)
    assert ctm.sending_veh_h(critical / 2, 100, 4000, 250, 0, 0.2) == pytest.approx(90 * critical / 2)


def test_a_journey_takes_each_sites_half_cells_at_its_speed():
    speed = np.tile([100.0, 100, 20, 100, 100], (40, 1))
    day = replace(random_case(0)[0][0], speed_kmh=speed)
    assert journey_times_s(day, speed) == pytest.approx([3600 * (0.55 / 20 + 1.35 / 100)] * 2)
    assert journeys_within_tag(np.array([155, 165, 1140, 1160]), np.array([100, 100, 1000, 1000])) == 0.5


@pytest.mark.parametrize(("error_s", "met"), [(5, 4), (15, 3), (28, 2), (70, 0)])
def test_fhwas_criteria_fail_one_by_one_as_the_error_grows(error_s, met):
    day = np.full(8, 600.0)
    assert fhwa_criteria(day + error_s, day, [day - 30, day + 30])["criteria_met"] == met
    assert fhwa_criteria(day, day, [day + 30]) is None


def test_a_wave_at_the_first_site_is_no_dip_in_the_demand():
    flow, queued = np.full((60, 5), 3000.0), np.zeros(60, dtype=bool)
    flow[10:13], flow[13:19], flow[50:53], queued[10:13] = 1000, 4000, 1000, True
    day = Observed(SITES, date(2024, 5, 14), 25200, 60, 0, flow, np.full((60, 5), 100.0))
    arrivals = arrivals_veh_h(day, queued)
    assert arrivals[:42] == pytest.approx(3000)
    assert arrivals[50:53] == pytest.approx(1000), "a dip with no queue is one in the demand"
    assert arrivals.sum() == pytest.approx(flow[:, 0].sum())
