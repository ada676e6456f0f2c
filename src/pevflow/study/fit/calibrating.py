"""`calibrate` and `validate`: detector files in; a scenario, its scores and a page out."""

import contextlib
import math
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path

from pevflow.calibration.ctm.fit import corrected_counts, fit_ctm
from pevflow.calibration.ctm.new_day import on_another_day
from pevflow.calibration.data import quality
from pevflow.calibration.data.observed import Observed
from pevflow.calibration.readers import ReadOptions, read_detectors
from pevflow.calibration.sumo.fit import SCORING_SEEDS, fit_sumo, replay_day, twinned
from pevflow.calibration.sumo.simulated_loops import Trial
from pevflow.calibration.sumo.trials import USUAL_RUNS, Trials
from pevflow.scenario.reading import load_scenario
from pevflow.scenario.schema import Scenario
from pevflow.study.fit.days import aside_notes, day_notes, days_to_fit, days_to_score
from pevflow.study.fit.results import Fit, Source, save_fit
from pevflow.study.fit.scoring import ScoredDay
from pevflow.sumo_networks.programs import check_sumo
from pevflow.support.errors import InputError
from pevflow.support.folders import claim_folder
from pevflow.support.progress import progress_bar
from pevflow.support.workers import Workers, open_workers

Files = str | Path | Sequence[str | Path]

_SEARCH = "search"
_MOST_BUDGET_MIN = 7 * 24 * 60


def calibrate(
    files: Files,
    out: str | Path,
    *,
    first_site: str | None = None,
    last_site: str | None = None,
    begin: str | None = None,
    end: str | None = None,
    day: str | None = None,
    name: str | None = None,
    ctm_only: bool = False,
    budget_min: float = 30,
    options: ReadOptions | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    overwrite: bool = False,
    progress: bool = True,
    runs: int | None = None,
) -> Fit:
    """Fit the CTM, and then SUMO, to a stretch and a period. Called again, it resumes.

    One road is fitted to all comparable days in the files. The scenario has the traffic of the most typical one, and
    the others give the forecast its history.

    Args:
        files: Detector files, of one day or many.
        out: The folder for the scenario, fit.json and the page.
        first_site: The stretch's first site: its name, or a part of it. By default the first in the files.
        last_site: Its last site.
        begin: The period's start, as HH:MM. By default the period is the four hours with the most delay.
        end: Its end.
        day: The day whose traffic the scenario gets, as YYYY-MM-DD.
        name: The scenario's name. By default the first file's.
        ctm_only: Leave SUMO out.
        budget_min: The most minutes for SUMO's fit.
        options: How to read the files, where that is not clear from them.
        jobs: Worker processes for SUMO. By default one per core.
        scheduler: The address of a dask scheduler, to run SUMO on a cluster.
        overwrite: Replace earlier results in `out`.
        progress: Show a progress bar.
        runs: The runs of SUMO that fit and score it. Unless `budget_min` ends it, the same number gives the same fit.
    """
    runs = USUAL_RUNS if runs is None else runs
    if not 2 <= runs <= 1000:
        raise InputError(f"runs = {runs}: give a number from 2 to 1000.")
    if not (math.isfinite(budget_min) and 0 < budget_min <= _MOST_BUDGET_MIN):
        raise InputError(f"budget = {budget_min:g}: give minutes, above 0 and up to {_MOST_BUDGET_MIN}.")
    data = read_detectors(files, options)
    chosen = days_to_fit(data, first_site, last_site, begin, end, day)
    observed, source = chosen.days[0], _source(files, data.notes, quality.findings(data))
    with _workers(ctm_only, jobs, scheduler) as workers:
        _check_folder(Path(out), overwrite)
        with progress_bar("CTM", progress) as show:
            name = name or Path(source.files[0]).stem[:200]
            ctm = fit_ctm(chosen.days, chosen.unlike, name, data.truck_share, chosen.begins_in_jam, show)
        notes = [*ctm.scenario.notes, *chosen.notes]
        if ctm_only:
            notes.append("SUMO is not fitted: its drivers and downstream speeds only follow from the diagram.")
        scenario = ctm.scenario.with_values(
            {"description": _description("Fitted to", source, observed), "notes": notes}
        )
        folder, sumo = claim_folder(out, True, ()), None
        if workers:
            with _trials(workers, folder, budget_min, progress, runs) as trials:
                sumo = fit_sumo(scenario, corrected_counts(scenario, observed), trials, data)
    scored = ScoredDay(sumo.scenario if sumo else scenario, observed, sumo)
    return save_fit(folder, "calibrate", source, [scored], chosen.aside, ctm.unidentified)


def validate(
    scenario: str | Path | Scenario,
    files: Files,
    out: str | Path,
    *,
    begin: str | None = None,
    end: str | None = None,
    day: str | None = None,
    ctm_only: bool = False,
    options: ReadOptions | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    overwrite: bool = False,
    progress: bool = True,
    each_day: bool = False,
) -> Fit:
    """Score a fitted scenario on another day, which gives only its counts and the speeds of the two end sites.

    Args:
        scenario: A folder from `calibrate`, a scenario file, a built-in name or a `Scenario`.
        files: Detector files of the same sites. Fitted days are skipped if there are others, and else flagged.
        out: The folder for fit.json, the page and that day's scenario.
        begin: The period's start, as HH:MM. By default the period is the scenario's.
        end: Its end.
        day: The day to score, as YYYY-MM-DD. By default the one with the most delay at the end sites.
        ctm_only: Leave SUMO out. Otherwise it runs if it was fitted.
        options: How to read the files, where that is not clear from them.
        jobs: Worker processes for SUMO. By default one per core.
        scheduler: The address of a dask scheduler, to run SUMO on a cluster.
        overwrite: Replace earlier results in `out`.
        progress: Show a progress bar.
        each_day: Score every day. fit.json then has each under `each_day`, and their mean in place of one day's scores.
    """
    place, scenario = scenario, load_scenario(scenario)
    if scenario.attached:
        raise InputError(
            f"{scenario.name} is a SUMO scenario of your own. Validation needs one from pevflow calibrate."
        )
    if isinstance(place, str | Path) and Path(out).resolve() in (Path(place).resolve(), Path(place).resolve().parent):
        raise InputError(f"{out}: the results would replace the scenario in this folder. Choose another.")
    data = read_detectors(files, options)
    days, skipped = days_to_score(data, scenario, begin, end, day, each_day)
    source, scored = _source(files, data.notes, quality.findings(data)), list[ScoredDay]()
    notes = [*(note for d in days for note in day_notes(scenario, d.measured.day)), *aside_notes(skipped, "skipped")]
    with _workers(ctm_only or scenario.twin is None, jobs, scheduler) as workers:
        _check_folder(Path(out), overwrite)
        for one in days:
            new = on_another_day(scenario, one.known, one.begins_in_jam)
            description = _description("Boundaries from", source, one.measured)
            there = new.scenario.with_values({"description": description, "notes": [*notes, *new.scenario.notes]})
            folder, sumo = claim_folder(out, True, ()), None
            if workers:
                with _trials(workers, folder, math.inf, progress, USUAL_RUNS) as trials:
                    known, measured = (corrected_counts(there, counts) for counts in (one.known, one.measured))
                    sumo = replay_day(there, scenario, known, trials, data, measured, twin=not scored)
            scored.append(ScoredDay(sumo.scenario if sumo else there, one.measured, sumo, new))
    return save_fit(folder, "validate", source, scored, skipped, each_day=each_day)


def fit_twin(scenario: str | Path | Scenario, *, jobs: int | None = None, progress: bool = True) -> Scenario:
    """The scenario with its [twin] fitted anew to runs of its SUMO road.

    Args:
        scenario: A scenario file, its folder, a built-in name or a `Scenario`.
        jobs: Worker processes for SUMO. By default one per core.
        progress: Show a progress bar.
    """
    scenario = load_scenario(scenario)
    if scenario.attached:
        raise InputError(f"{scenario.name} was fitted to SUMO when it was attached. Run pevflow attach again.")
    check_sumo(False)
    with open_workers(jobs) as workers, tempfile.TemporaryDirectory() as name, progress_bar("SUMO", progress) as show:
        trials = Trials(workers, Path(name), show, math.inf, len(SCORING_SEEDS))
        runs = trials.run([Trial(scenario, seed) for seed in SCORING_SEEDS], "counting at the loops")
        return twinned(scenario, [run.counts for run in runs], trials)


def _check_folder(folder: Path, overwrite: bool) -> None:
    """An unfinished fit goes on unasked. Earlier results stay until the new ones are ready."""
    if not (folder.is_dir() and [path.name for path in folder.iterdir()] == [_SEARCH]):
        existed = folder.exists()
        claim_folder(folder, overwrite, ())
        if not existed:
            folder.rmdir()


@contextlib.contextmanager
def _workers(ctm_only: bool, jobs: int | None, scheduler: str | None) -> Iterator[Workers | None]:
    if ctm_only:
        yield None
        return
    check_sumo(False)
    with open_workers(jobs, scheduler) as workers:
        yield workers


@contextlib.contextmanager
def _trials(workers: Workers, folder: Path, budget_min: float, progress: bool, runs: int) -> Iterator[Trials]:
    try:
        with progress_bar("SUMO", progress) as show:
            yield Trials(workers, folder / _SEARCH, show, 60 * budget_min, runs)
    except (KeyboardInterrupt, OSError) as error:
        error.add_note(f"The finished runs are kept in {folder / _SEARCH}. The same command goes on from them.")
        raise


def _source(files: Files, notes: Sequence[str], findings: Sequence[str]) -> Source:
    paths = [files] if isinstance(files, str | Path) else files
    return Source([Path(path).name for path in paths], [*notes, *findings])


def _description(verb: str, source: Source, observed: Observed) -> str:
    files = ", ".join(source.files[:5]) + (" and more" if len(source.files) > 5 else "")
    return f"{verb} {files}: {observed.sites[0].id} to {observed.sites[-1].id} on {observed.day}."[:5000]
