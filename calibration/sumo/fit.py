"""From a scenario with a fitted CTM to one whose SUMO road reproduces the detector data too."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from pevflow.calibration.ctm.fit import with_lead_in
from pevflow.calibration.data.detectors import DetectorData
from pevflow.calibration.data.observed import Observed
from pevflow.calibration.scores import Simulated
from pevflow.calibration.sumo.comparison import Comparison
from pevflow.calibration.sumo.corrections import corrected, starting_drivers
from pevflow.calibration.sumo.counts import Counts
from pevflow.calibration.sumo.drivers import drivers_on
from pevflow.calibration.sumo.simulated_loops import Replay, Trial
from pevflow.calibration.sumo.steering import Target, boundary_target, with_necks
from pevflow.calibration.sumo.trials import Trials
from pevflow.calibration.twin.fit import with_twin
from pevflow.calibration.twin.stops import MOST_PROBES, with_stop_effects
from pevflow.controller.settings import RECORD_S
from pevflow.scenario.drivers import Drivers
from pevflow.scenario.profiles import Profile
from pevflow.scenario.schema import Scenario

SCORING_SEEDS = (3001, 3002, 3003, 3004)
"""The fit to the data uses none of them. The twin is fitted to these runs, so they are also far from 1, 2, 3..."""
_FIRST_SEED, _SCHEDULE_SEEDS = 2001, (1501, 1502)
_FIRST_STEP = 0.6
_MANY_RUNS = 16
"""With fewer runs than this, a round has one seed rather than two, and two seeds score rather than four."""


@dataclass(frozen=True)
class SumoFit:
    scenario: Scenario
    loops: list[Simulated]
    """One for each of `seeds`."""
    notes: list[str]
    seeds: tuple[int, ...]
    micro: dict[str, Any]
    """Top flows, discharge, scatter and lanes, as measured and as simulated."""


class _Round(NamedTuple):
    misfit: float
    scenario: Scenario
    correct: Callable[[float, bool], Drivers]
    """Gives the drivers after a step of that length, with or without the spacing in queues."""


def fit_sumo(scenario: Scenario, observed: Observed, trials: Trials, data: DetectorData | None = None) -> SumoFit:
    """Rounds of steered runs, each on new seeds, correct the drivers. The best round is frozen, and then scored.

    `data` gives the lanes.
    """
    whole = with_lead_in(scenario, observed).with_values({"downstream.speed_kmh": None})
    comparison, notes = Comparison(whole, observed, data), []
    target = with_necks(boundary_target(whole, observed), observed, comparison.real.traits)
    drivers, (width, scoring) = starting_drivers(whole, comparison.real, target.necks), _plan(trials)
    rounds, step = max((trials.most_runs - scoring) // width, 1), _FIRST_STEP
    tried: list[_Round] = []
    spacing = False
    for done in range(rounds):
        if done and not trials.affords(width + scoring):
            notes.append(
                f"The time budget ended SUMO's fit after {done} of {rounds} rounds, so a faster machine would give "
                "another fit. Raise the budget, or lower the number of runs."
            )
            break
        whole = whole.with_values({"drivers": drivers})
        seeds = range(_FIRST_SEED + width * done, _FIRST_SEED + width * (done + 1))
        runs = trials.run([Trial(whole, seed, target) for seed in seeds], "fitting the drivers")
        changes = np.mean([run.steered.gap_changes for run in runs], axis=0)
        correct = partial(corrected, whole, comparison.real, comparison.seen(runs), target.necks, changes)
        frozen = whole.with_values({"drivers": correct(0, False)}) if len(changes) else whole
        tried.append(_Round(comparison.misfit(runs), _scheduled(frozen, target, runs), correct))
        best = min(tried, key=lambda one: one.misfit)
        improved = best is tried[-1]
        # A step that failed is taken again without the spacing, and after that shorter.
        step, spacing = (_FIRST_STEP, done % 2 == 1) if improved else (step if spacing else step / 2, False)
        drivers = best.correct(step, spacing)
    if not comparison.real.traits.queued.any():
        notes.append("With no jam, only the speeds of SUMO's drivers are fitted. Their gaps follow from assumptions.")
    return _scored(scenario, best.scenario, comparison, trials, notes)


def replay_day(
    day: Scenario,
    fitted: Scenario,
    observed: Observed,
    trials: Trials,
    data: DetectorData,
    measured: Observed,
    twin: bool = True,
) -> SumoFit:
    """The fitted drivers under another day's boundaries and conditions. Only the scores read `data` and `measured`.

    A twin holds for one day's boundaries, so it is fitted anew. No score needs it, and without `twin` there is none.
    """
    scenario = day.with_values({"twin": None, "drivers": drivers_on(day, fitted)})
    whole = with_lead_in(scenario, observed).with_values({"downstream.speed_kmh": None})
    target, (width, scoring) = boundary_target(whole, observed), _plan(trials)
    steered = [Trial(whole, seed, target) for seed in _SCHEDULE_SEEDS[:width] if target.limited.any()]
    trials.planned, trials.probes = len(steered) + scoring, MOST_PROBES * twin
    if steered:
        whole = _scheduled(whole, target, trials.run(steered, "finding the downstream schedule"))
    return _scored(scenario, whole, Comparison(whole, measured, data), trials, [], twin)


def twinned(scenario: Scenario, free: Sequence[Counts], trials: Trials) -> Scenario:
    """With a twin for the runs in `free`, in which nobody stops, and with what stopping cars do to traffic."""
    return with_stop_effects(with_twin(scenario, free), trials.workers, trials.show_probes, free)


def _plan(trials: Trials) -> tuple[int, int]:
    """The seeds of a round, and the seeds that score."""
    return (2, len(SCORING_SEEDS)) if trials.most_runs >= _MANY_RUNS else (1, 2 if trials.most_runs > 4 else 1)


def _scheduled(whole: Scenario, target: Target, runs: Sequence[Replay]) -> Scenario:
    """With the mean of the limits that steered the runs as its frozen schedule."""
    limit_kmh = np.mean([run.steered.limit_kmh for run in runs], axis=0)
    schedule = Profile.of(whole.time.begin_s, RECORD_S, limit_kmh, 1) if target.limited.any() else None
    return whole.with_values({"downstream.speed_kmh": schedule})


def _scored(
    scenario: Scenario,
    whole: Scenario,
    comparison: Comparison,
    trials: Trials,
    notes: list[str],
    twin: bool = True,
) -> SumoFit:
    seeds = SCORING_SEEDS[: _plan(trials)[1]]
    runs = trials.run([Trial(whole, seed) for seed in seeds], "scoring on new seeds")
    if mishaps := sum(run.mishaps for run in runs):
        notes.append(f"SUMO had {mishaps} collisions or teleports in {len(runs)} runs. Lower drivers.assertive.")
    done = twinned(whole, [run.counts for run in runs], trials) if twin else whole
    notes += [note for note in done.notes if note not in whole.notes]
    values = {"drivers": whole.drivers, "downstream.speed_kmh": whole.downstream.speed_kmh, "twin": done.twin}
    scenario = scenario.with_values(values | {"notes": [*scenario.notes, *notes]})
    return SumoFit(scenario, [comparison.loops(run) for run in runs], notes, seeds, comparison.report(runs))
