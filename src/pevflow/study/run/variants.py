"""The variants of the CTM that stand beside an answer: the paper's plain one, and the fit's other parameter sets."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from pevflow.scenario.ctm_view import twin_in_use
from pevflow.scenario.plain import STOP_KEYS, plain
from pevflow.scenario.schema import Scenario
from pevflow.study.metrics.intervals import FIRST_SEEDS
from pevflow.study.run.job import Job
from pevflow.support.errors import InputError

_ROAD_TABLES = ("road", "drivers", "downstream")
_STALE_TWIN = "The CTM is the twin that was fitted to SUMO before the change of"


class ModelRun(NamedTuple):
    """A run of the CTM of which only the road delay is kept. Several may share one job."""

    variant: str
    """`ctm` as the scenario has it, `plain`, `fitted` or `alternative`."""
    name: str
    parameter: str
    policy: str
    job: Job

    def row(self, figures: Mapping[str, Any]) -> dict[str, Any]:
        found = {key: figures[key] for key in ("road_delay_veh_h", "error") if key in figures}
        return dict(zip(self._fields[:4], self[:4], strict=True)) | {"seed": self.job.seed} | found


def model_runs(jobs: Mapping[str, Job], seeds: Sequence[int], fit: bool = True) -> list[ModelRun]:
    """Each named job on each variant. With `fit`, also on the fit's parameter sets, for the first three seeds."""
    planned = []
    for policy, job in jobs.items():
        simple = plain(job.scenario)
        variants = [
            ("ctm", "", "", job.scenario),
            ("plain", "", "", simple),
            *(fitted_sets(job.scenario) if fit else ()),
        ]
        for kind, name, parameter, scenario in variants:
            planned += [
                ModelRun(kind, name, parameter, policy, replace(job, scenario=scenario, engine="ctm", seed=s))
                for s in (seeds if kind in ("ctm", "plain") else seeds[:FIRST_SEEDS])
            ]
    return planned


def fitted_sets(scenario: Scenario) -> list[tuple[str, str, str, Scenario]]:
    """The sets change the road's CTM, which a twin would hide. So they, and the fitted set, are run without it.

    They keep what it says of stopping cars, or the range would be that of the more hopeful plain CTM.
    """
    alternatives = scenario.fit.alternatives if scenario.fit else ()
    if not alternatives:
        return []
    if scenario.twin and not any(key.startswith("twin") for entry in alternatives for key in entry.values):
        steered = twin_in_use(scenario) or scenario.road
        stops = {f"road.{key}": getattr(steered, key) for key in STOP_KEYS}
        scenario = scenario.with_values({"control.model": "road"} | stops)
    variants = [("fitted", "", "", scenario)]
    for number, entry in enumerate(alternatives):
        try:
            changed = scenario.with_values(dict(entry.values))
        except InputError as error:
            raise InputError(
                f"fit.alternatives.{number} ({entry.name}) does not fit this scenario: {error} "
                "Calibrate again, or go without them by --set fit.alternatives=[]."
            ) from None
        repeated = any(entry.name == other.name for other in alternatives[:number])
        variants.append(("alternative", entry.name + f" ({number})" * repeated, entry.parameter, changed))
    return variants


def after_changes(scenario: Scenario, changed: Iterable[str]) -> Scenario:
    """The scenario with a note on each fitted part that a user's changed keys have left behind.

    The twin has its own diagram and supply, so it does not follow the road's, or SUMO's drivers. The fit's other
    parameter sets lie round the fitted road, and would undo a change of it, so they are dropped.
    """
    keys = sorted(key.strip().lower() for key in changed)
    tables, notes = {key.partition(".")[0] for key in keys}, list(scenario.notes)
    unseen = [key for key in keys if key.partition(".")[0] in _ROAD_TABLES]
    if unseen and twin_in_use(scenario) and "twin" not in tables:
        notes.append(f"{_STALE_TWIN} {', '.join(unseen)}. Change the twin too, or set control.model=road.")
    if (fit := scenario.fit) and "fit" not in tables:
        theirs = {f"{key}." for entry in fit.alternatives for key in entry.values}
        if undone := [k for k in keys if any(f"{k}.".startswith(t) or t.startswith(f"{k}.") for t in theirs)]:
            notes.append(f"The fit's other parameter sets are left out where they would undo {', '.join(undone)}.")
            scenario = scenario.model_copy(update={"fit": fit.model_copy(update={"alternatives": ()})})
    return scenario.model_copy(update={"notes": tuple(dict.fromkeys(notes))})
