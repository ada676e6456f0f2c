"""From detector data to the days and sites that `calibrate` fits and `validate` scores."""

import datetime
from dataclasses import dataclass, replace

import numpy as np

from pevflow.calibration.ctm.sites import whole_sites
from pevflow.calibration.data.days import choose_days, completed, is_weekend, jam_lead_s, with_lead
from pevflow.calibration.data.detectors import DetectorData
from pevflow.calibration.data.observed import Observed, Series, matching_sites, series_of, stretch, usable_sites
from pevflow.calibration.data.period import choose_period
from pevflow.scenario.fit_record import FitRecord
from pevflow.scenario.profiles import DAY_S, clock_s
from pevflow.scenario.schema import Scenario
from pevflow.support.errors import InputError

_NO_ENDS = "an end site did not measure for half of the period"
_MOST_NAMED = 12


@dataclass(frozen=True)
class FitDays:
    days: list[Observed]
    """The representative day first."""
    unlike: list[Observed]
    begins_in_jam: bool
    aside: dict[datetime.date, str]
    notes: list[str]


@dataclass(frozen=True)
class DayToScore:
    measured: Observed
    known: Observed
    """All that a prediction may read: the counts, and the speeds of the two end sites."""
    begins_in_jam: bool


def days_to_fit(
    data: DetectorData, first: str | None, last: str | None, begin: str | None, end: str | None, day: str | None
) -> FitDays:
    """The comparable days, at the sites that measured the whole road."""
    series = stretch(series_of(data), first, last)
    chosen = choose_days(series, choose_period(series, begin, end, day), fixed=day is not None)
    begin_s, end_s = chosen.days[0].begin_s, chosen.days[0].end_s
    kept, notes = usable_sites(chosen.days[0])
    series = series.at(kept)
    kept, partial = whole_sites(completed([series.during(d.day, begin_s, end_s) for d in chosen.days]))
    series = series.at(kept)
    days, unlike = ([series.during(d.day, begin_s, end_s) for d in group] for group in (chosen.days, chosen.unlike))
    aside = chosen.aside | {d.day: _NO_ENDS for d in days if not _has_ends(d)}
    lead_s = jam_lead_s(series, days[0], range(len(series.sites)))
    days, unlike = ([with_lead(series, d, lead_s) for d in group if _has_ends(d)] for group in (days, unlike))
    return FitDays(days, unlike[:_MOST_NAMED], lead_s > 0, aside, [*notes, *partial, *aside_notes(aside, "set aside")])


def days_to_score(
    data: DetectorData, scenario: Scenario, begin: str | None, end: str | None, day: str | None, each: bool
) -> tuple[list[DayToScore], dict[datetime.date, str]]:
    """The days, that with the most delay at the end sites first; and those that are skipped, each with the reason.

    Fitted days are skipped unless one is asked for or there is no other.
    """
    if each and day:
        raise InputError("--day names one day and --each-day takes all. Give one of them.")
    record = scenario.fit or FitRecord()
    series = matching_sites(series_of(data), scenario.road.sites, scenario.sites_m)
    known = _without_inner_speeds(data, series, scenario)
    if begin is None and end is None:
        begin, end = record.scored_from or scenario.time.begin, scenario.time.end
    ends = known.at([0, -1])
    period = choose_period(ends, begin, end, day)
    dates = [period.day] if day else sorted(set(ends.times.date))
    found = [ends.during(date, period.begin_s, period.end_s) for date in dates]
    skipped = {d.day: _NO_ENDS for d in found if d.coverage.any() and not _has_ends(d)}
    dates = [d.day for d in found if _has_ends(d)]
    if not dates:
        period.require([0, -1], "is an end of the road")
    if unseen := [date for date in dates if str(date) not in record.days]:
        skipped |= {date: "it was fitted" for date in dates if date not in unseen}
        dates = unseen
    if period.day not in dates:
        others = replace(
            ends, flow_veh_h=np.where(np.isin(ends.times.date, np.array(dates))[:, None], ends.flow_veh_h, np.nan)
        )
        period = choose_period(others, begin, end, None)
    dates.sort(key=lambda date: date != period.day)
    return [_to_score(series, known, scenario, period, date) for date in dates[: None if each else 1]], skipped


def aside_notes(aside: dict[datetime.date, str], verb: str) -> list[str]:
    """One note for each reason, naming its days."""
    notes = []
    for reason in dict.fromkeys(aside.values()):
        dates = [str(date) for date in sorted(aside) if aside[date] == reason]
        more = f" and {len(dates) - _MOST_NAMED} more" if len(dates) > _MOST_NAMED else ""
        notes.append(
            f"{'Each of ' if len(dates) > 1 else ''}{', '.join(dates[:_MOST_NAMED])}{more} is {verb}: {reason}."
        )
    return notes


def day_notes(scenario: Scenario, day: datetime.date) -> list[str]:
    """Why a day's score says little about the fit, if so."""
    fitted = scenario.fit.days if scenario.fit else ()
    if str(day) in fitted:
        return [f"{day} is a day that was fitted, so its scores are no test of the fit. Validate on other days."]
    if fitted and is_weekend(day) != is_weekend(_date(fitted[0], day)):
        return [f"{day} is {'in a weekend' if is_weekend(day) else 'a working day'}, unlike the fitted days."]
    return []


def _date(text: str, otherwise: datetime.date) -> datetime.date:
    try:
        return datetime.date.fromisoformat(text)
    except ValueError:
        return otherwise


def _has_ends(day: Observed) -> bool:
    return bool(day.coverage[[0, -1]].min() >= 0.5 and not np.isnan(day.speed_kmh[:, [0, -1]]).all(axis=0).any())


def _without_inner_speeds(data: DetectorData, series: Series, scenario: Scenario) -> Series:
    """The checks for faulty loops read speeds too, so the inner ones are replaced before those run."""
    names = [site.id.casefold() for site in data.sites]
    ends = [names.index(series.sites[i].id.casefold()) for i in (0, -1)]
    speed = np.repeat(np.fmin(*data.speed_kmh[:, ends].T)[:, None], len(names), axis=1)
    speed[:, ends] = data.speed_kmh[:, ends]
    stuck = tuple(lane for lane in data.stuck_lanes if lane.silent or names.index(lane.site.casefold()) in ends)
    blind = series_of(replace(data, speed_kmh=speed, stuck_lanes=stuck))
    return matching_sites(blind, scenario.road.sites, scenario.sites_m)


def _to_score(series: Series, known: Series, scenario: Scenario, period: Observed, date: datetime.date) -> DayToScore:
    day = known.during(date, period.begin_s, period.end_s)
    lead_s = max(jam_lead_s(known, day, [0, -1]), _since_begin_s(scenario, day))
    measured = with_lead(series, series.during(date, period.begin_s, period.end_s), lead_s)
    return DayToScore(measured, with_lead(known, day, lead_s), lead_s > 0)


def _since_begin_s(scenario: Scenario, day: Observed) -> int:
    """How far the day's period lies into the scenario's or the fitted one, which may begin earlier.

    The end sites cannot show a jam that is already within the stretch, so the models get this long to build it.
    """
    periods = [(scenario.time.begin, scenario.time.end_s - scenario.time.begin_s)]
    if scenario.fit:
        periods += [(usual.begin, usual.step_s * len(usual.values)) for usual in scenario.fit.usual_speed_kmh[:1]]
    since = [((day.begin_s - clock_s(begin)) % DAY_S, length_s) for begin, length_s in periods]
    return max((since_s for since_s, length_s in since if day.interval_s < since_s < length_s), default=0)
