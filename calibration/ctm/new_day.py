"""A fitted road on another day, of which it reads the counts and the speeds of the two end sites."""

from dataclasses import dataclass, replace

import numpy as np

from pevflow.calibration.ctm import keys
from pevflow.calibration.ctm.boundaries import boundary_notes, days_of
from pevflow.calibration.ctm.descent import BOUNDARIES, fit_days
from pevflow.calibration.ctm.expected import (
    ends_show_the_jam,
    slowdown_at_ends,
    with_expected_speeds,
    with_signs,
    without_inner_speeds,
)
from pevflow.calibration.ctm.model import RAMP_STEP_S, Values
from pevflow.calibration.data.days import ODD_FLOW_SHARE, flow_distance
from pevflow.calibration.data.observed import Observed
from pevflow.calibration.journeys import journey_times_s
from pevflow.calibration.rivals import usual_day
from pevflow.controller.arrays import Floats
from pevflow.controller.ctm import at_sites
from pevflow.scenario import ctm_view
from pevflow.scenario.fit_record import FitRecord
from pevflow.scenario.profiles import clock
from pevflow.scenario.schema import Scenario

_LEAST_SLOWDOWN = 0.5
_NO_GUIDE = "so the usual day is no guide."
_CLEARLY_BETTER = 0.4
"""The fall in the loss, about a fifth of the speed RMSE, for which a day gets conditions of its own."""


@dataclass(frozen=True)
class NewDay:
    scenario: Scenario
    unsteered: Scenario
    """With the end sites' counts as they are and the usual ramps."""
    expected_kmh: Floats
    """The speeds towards which the boundaries were steered; NaN at sites for which there was no guide."""


def on_another_day(scenario: Scenario, day: Observed, begins_in_jam: bool) -> NewDay:
    """The fitted road and drivers, under the boundaries that suit this day's counts and its expected speeds.

    The inner speeds of `day` are not read.
    """
    record = scenario.fit or FitRecord()
    expected, factor, notes = _expected(scenario, day)
    x = keys.values_of(scenario, day, max(1, RAMP_STEP_S // day.interval_s))
    priority = ctm_view.road_of(scenario, scenario.road).ramp_priority
    days = days_of([expected], x, record.queue_share, scenario.road.approach_m, priority)
    plain = x | days.model.plain_days()
    (x, loss), (changed, lower) = fit_days(days, plain, BOUNDARIES, factor), fit_days(days, plain, travel_factor=factor)
    time = keys.clocks(day.start_s if begins_in_jam else day.begin_s, day.end_s)
    values: dict[str, object] = {"time": time, "twin": None}
    if scenario.fit or begins_in_jam:  # The alternatives hold the fitted day's traffic.
        scored_from = clock(day.begin_s) if begins_in_jam else None
        values["fit"] = record.model_copy(update={"scored_from": scored_from, "alternatives": ()})
    if str(day.day) in scenario.history.days:
        values["history"] = {}
    steered = scenario = scenario.with_values(values)
    # A road that was fitted to this day alone has its conditions already.
    if lower[0] < loss[0] - _CLEARLY_BETTER and record.days != (str(day.day),):
        x, road = changed, keys.road_keys(days.model.tables(changed)[0])
        steered = scenario.with_values({f"road.{key}": value for key, value in road.items()})
        notes.append(_conditions(x, ctm_view.capacity_share(steered, scenario) - 1))
    steered = keys.with_boundaries(steered, day, days.model, x).with_values({"notes": notes + boundary_notes(days, x)})
    return NewDay(steered, keys.with_boundaries(scenario, day, days.model, plain), expected.speed_kmh)


def _expected(scenario: Scenario, day: Observed) -> tuple[Observed, float, list[str]]:
    """The day with the best guide to its inner speeds, or with none; the factor on its travel time; and notes.

    The end sites are a guide where the fitted days' jam shows in them. The usual day is one for days like it, unless
    the road's counts are so exact that they tell more.
    """
    record, free_kmh = scenario.fit or FitRecord(), at_sites(ctm_view.usual_free_speeds_kmh(scenario))
    usual_kmh, usual_veh_h = (usual_day(scenario, day, key) for key in ("speed_kmh", "flow_veh_h"))
    by_ends = with_expected_speeds(day, None, free_kmh)
    if usual_kmh is None or usual_veh_h is None:
        return by_ends if scenario.downstream.supply_veh_h else without_inner_speeds(day), 1.0, []
    ends_show = ends_show_the_jam(replace(day, speed_kmh=usual_kmh), free_kmh)
    otherwise = by_ends if ends_show else without_inner_speeds(day)
    if record.counts_suffice and not (ends_show and scenario.downstream.supply_veh_h):
        return without_inner_speeds(day), 1.0, []
    if ends_show and str(day.day) in record.days:
        return by_ends, 1.0, []
    if slowdown_at_ends(day, usual_kmh) < _LEAST_SLOWDOWN:
        return by_ends, 1.0, [f"The end sites show much less of a jam than on the fitted days, {_NO_GUIDE}"]
    if (distance := flow_distance(day, usual_veh_h)) > ODD_FLOW_SHARE:
        return otherwise, 1.0, [f"This day's flows are {distance:.0%} off the fitted days' (RMS), {_NO_GUIDE}"]
    expected = with_expected_speeds(day, usual_kmh, free_kmh)
    expected = with_signs(expected, usual_kmh, usual_veh_h, np.array(record.speed_weights))
    return expected, _travel_factor(record, day, usual_kmh), []


def _travel_factor(record: FitRecord, day: Observed, usual_kmh: Floats) -> float:
    """The fitted days' mean journey time over that at their mean speeds, which hide stops and so give too little."""
    if not record.journey_s:
        return 1.0
    period_s = day.end_s - day.begin_s
    mean_s = np.mean([profile.means(day.begin_s, period_s, 1) for profile in record.journey_s])
    return float(np.clip(mean_s / journey_times_s(replace(day, speed_kmh=usual_kmh), usual_kmh).mean(), 1, 1.3))


def _conditions(x: Values, capacity: float) -> str:
    free, wave = np.expm1(x["day_conditions"][0, :2])
    return (
        "The end sites and the counts show other conditions than on the fitted days, such as rain or another speed "
        f"limit. For this day, free speeds change by {free:+.0%}, capacities by {capacity:+.0%} and wave speeds by "
        f"{wave:+.0%}, and jam densities with them."
    )
