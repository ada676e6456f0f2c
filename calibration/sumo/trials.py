"""SUMO's runs during a fit: side by side, each saved as it ends, and counted against a budget of runs and of time.

A fit that starts again asks for the same runs, finds them saved, and counts them at the time they took. So it makes
the same choices, and ends where an uninterrupted fit would have.
"""

import contextlib
import hashlib
import zipfile
from collections.abc import Callable, Sequence
from importlib.metadata import version
from pathlib import Path

import numpy as np

from pevflow.calibration.scores import Simulated
from pevflow.calibration.sumo.counts import Counts
from pevflow.calibration.sumo.simulated_loops import Replay, Trial, replay
from pevflow.calibration.sumo.steering import Steered
from pevflow.calibration.twin.stops import MOST_PROBES
from pevflow.support.workers import Workers

USUAL_RUNS = 24
_OVERHEAD = 1.1
"""Wall time over SUMO's, for starting workers."""


class Trials:
    """The number of runs decides the fit. The time is only a safety stop."""

    def __init__(
        self,
        workers: Workers,
        folder: Path,
        show: Callable[[float, str], None],
        budget_s: float,
        most_runs: int = USUAL_RUNS,
    ) -> None:
        self.workers, self.most_runs, self._folder, self._show = workers, most_runs, folder, show
        self.budget_s, self.spent_s, self.done = budget_s, 0.0, 0
        self.planned, self.probes = most_runs, MOST_PROBES
        """The runs that the progress is a share of: those made here, and the twin's that follow them."""
        self.run_s = 0.0
        """The mean time of the latest runs."""

    def cost_s(self, count: int, each_s: float) -> float:
        """The wall time of `count` runs of `each_s`."""
        return _OVERHEAD * -(-count // self.workers.count) * each_s

    def affords(self, count: int) -> bool:
        """Whether `count` more runs fit in the time budget."""
        return self.spent_s + self.cost_s(count, self.run_s) <= self.budget_s

    def show_probes(self, share: float, words: str) -> None:
        """The progress, once that share of the twin's runs is done."""
        self._show((self.planned + share * self.probes) / (self.planned + self.probes), words)

    def run(self, trials: Sequence[Trial], words: str) -> list[Replay]:
        paths = [self._folder / f"{_key(trial)}.npz" for trial in trials]
        found = {path: saved for path in paths if (saved := _load(path))}
        missing = {path: trial for path, trial in zip(paths, trials, strict=True) if path not in found}

        def tick() -> None:
            share = max((self.done + len(found)) / (self.planned + self.probes), self.spent_s / self.budget_s)
            self._show(min(share, 0.99), f"{words}, {self.done + len(found)} runs done")

        with contextlib.closing(self.workers.each(lambda item: replay(item[1]), missing.items(), tick)) as results:
            for (path, _), result in results:
                if isinstance(result, Exception):
                    raise result
                _save(path, result)
                found[path] = result
        self.run_s = float(np.mean([found[path].wall_s for path in sorted(found)]))
        self.spent_s += self.cost_s(len(found), self.run_s)
        self.done += len(found)
        return [found[path] for path in paths]


def _key(trial: Trial) -> str:
    unread = {"name", "description", "notes", "twin", "history", "fit"}
    traffic = trial.scenario.model_dump_json(exclude=unread)
    text = f"{version('pevflow')} {version('eclipse-sumo')} {trial.seed} {traffic}"
    return hashlib.sha256(text.encode() + b"".join(part.round(3).tobytes() for part in _arrays(trial))).hexdigest()[:24]


def _arrays(trial: Trial) -> list[np.ndarray]:
    return [np.asarray(part, dtype=float) for part in trial.target or ()]


def _save(path: Path, run: Replay) -> None:
    path.parent.mkdir(exist_ok=True)
    parts = run.lanes, run.loops.flow_veh_h, run.loops.speed_kmh, *run.steered, run.mishaps, run.wall_s, *run.counts
    with path.with_suffix(".partial").open("wb") as file:
        np.savez_compressed(file, *parts)
    path.with_suffix(".partial").replace(path)


def _load(path: Path) -> Replay | None:
    try:
        with path.open("rb") as file, np.load(file) as saved:
            lanes, flow, speed, limit, gaps, mishaps, wall_s, *counts = (saved[name] for name in saved.files)
        return Replay(lanes, Simulated(flow, speed), Counts(*counts), Steered(limit, gaps), int(mishaps), float(wall_s))
    except (OSError, TypeError, ValueError, EOFError, zipfile.BadZipFile):
        return None
