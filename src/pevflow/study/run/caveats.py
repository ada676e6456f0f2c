"""What a reader must know before trusting a result. `run`, `sweep` and `tune` all take their caveats from here."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from statistics import fmean
from typing import Any, NamedTuple

from pevflow.scenario.plain import outside_checked_range
from pevflow.scenario.policy_names import METERS
from pevflow.scenario.profiles import clock
from pevflow.scenario.schema import Scenario
from pevflow.study.metrics.effects import Run
from pevflow.support.damaged_files import Shape

_APART_SHARE, _APART_VEH_H = 0.2, 1.0
_BLOCKED_SHARE = 0.02
_DISTRUSTED_SHARE = 0.05
_MOST_ALIKE = 3
"""A sweep's points may each give the same caveat with other numbers. This many are said."""
_DELAY, _CTM = ("road_delay_veh_h",), ("ctm_change_pct",)
_MONEY = ("stoppers_gain_eur", "operator_cost_eur", "net_benefit_eur", "net_benefit_less_charging_eur")
_TIME = ("total_time_veh_h", "total_time_less_charging_veh_h", "net_benefit_eur", "net_benefit_less_charging_eur")
_FOLLOWS = {
    "road_delay_veh_h": (*_TIME, "non_stopper_delay_veh_h", "delay_cost_eur", "cost_per_hour_saved_eur"),
    "station_time_veh_h": (*_TIME, "stoppers_gain_eur"),
    "energy_sold_kwh": (*_MONEY, "discount_cost_eur", "total_time_less_charging_veh_h", "cost_per_hour_saved_eur"),
    "peak_extra_travel_min": ("peak_index",),
}
"""The figures that are worked out from each, and so are spoilt with it."""


class Caveat(NamedTuple):
    text: str
    spoils: Sequence[str] = ()
    """The keys of the figures beside which it is marked."""
    first: bool = False
    """It is said before the answer."""


class SavedCaveat(Shape):
    text: str
    spoils: list[str]
    first: bool


class Caveats:
    """A result's caveats as they are shown: `first` before the answer, and `notes` after it, numbered from 1."""

    def __init__(self, saved: Iterable[Mapping[str, Any]]) -> None:
        every = [Caveat(entry["text"], entry["spoils"], entry["first"]) for entry in saved]
        self._notes = [caveat for caveat in every if not caveat.first]
        self.first = [caveat.text for caveat in every if caveat.first]
        self.notes = [caveat.text for caveat in self._notes]

    @property
    def lines(self) -> list[str]:
        return [f"Note {number}: {text}" for number, text in enumerate(self.notes, 1)]

    def mark(self, key: str) -> str:
        """What stands beside a figure: the numbers of the notes that spoil it, or nothing."""
        numbers = [
            str(number)
            for number, caveat in enumerate(self._notes, 1)
            if any(key == spoilt or key in _FOLLOWS.get(spoilt, ()) for spoilt in caveat.spoils)
        ]
        return f" [note {', '.join(numbers)}]" if numbers else ""


def caveats_of(
    points: Sequence[tuple[Scenario, Sequence[Run]]],
    model_runs: Sequence[Run] = (),
    more: Iterable[Caveat] = (),
    present_model: bool = True,
) -> list[dict[str, Any]]:
    """The caveats of some scenarios, each with its runs, as they are saved. Those that spoil a figure come early.

    `more` are the caller's own. Without `present_model`, an earlier release made the runs, and they get the caveats
    that it gave: what is known of the present CTM's range says nothing of them.
    """
    scenarios, runs = [scenario for scenario, _ in points], [run for _, ours in points for run in ours]
    found = [
        Caveat(f"Do not rely on these figures, as the fit is unusable: {scenario.fit.unusable}", first=True)
        for scenario in scenarios
        if scenario.fit and scenario.fit.unusable
    ]
    found += [*_failed_audits(runs), *[c for _, ours in points for c in _other_traffic(ours)][:1], *more]
    found += _mishaps(runs, model_runs)
    found += [*unserved(runs), *_metered(scenarios, runs)] if present_model else ()
    found += [caveat for _, ours in points for caveat in _engines_apart(ours)][:1]
    for scenario in scenarios if present_model else ():
        found += [Caveat(text, _CTM) for text in outside_checked_range(scenario)]
        if not (scenario.history.from_other_days or scenario.control.foresight):
            text = "The forecast knew this day's own demand, smoothed to hourly values, which flatters it."
            found.append(Caveat(text, ("forecast_rmse",)))
        if scenario.ramps and len(scenario.history.ramps) != len(scenario.ramps) and not scenario.loops.ramps:
            text = "The ramps have no loops, but the controller knew this day's own flows on them, by the hour."
            found.append(Caveat(text, ("density_rmse", "forecast_rmse")))
    found += [caveat for scenario in scenarios for caveat in _assumptions(scenario)]
    found += [Caveat(note) for scenario in scenarios for note in scenario.notes]
    alike: defaultdict[str, dict[str, Caveat]] = defaultdict(dict)
    for caveat in found:
        kind = caveat.text if len(points) == 1 else "".join(filter(str.isalpha, caveat.text))
        alike[kind].setdefault(caveat.text, caveat)
    saved = []
    for kind_found in alike.values():
        said, left = list(kind_found.values())[:_MOST_ALIKE], len(kind_found) - _MOST_ALIKE
        if left > 0:
            said[-1] = said[-1]._replace(text=f"{said[-1].text} The like holds at {left} more settings.")
        saved += [caveat._asdict() | {"spoils": list(caveat.spoils)} for caveat in said]
    return saved


def _failed_audits(runs: Sequence[Run]) -> Iterator[Caveat]:
    failed: defaultdict[str, list[tuple[Run, dict[str, Any]]]] = defaultdict(list)
    for run in runs:
        for audit in run.get("failed_audits") or ():
            failed[audit["check"]].append((run, audit))
    for check, found in failed.items():
        (run, audit), count = found[0], len({id(run) for run, _ in found})
        total = sum(other["engine"] == run["engine"] for other in runs)
        where = f"The audit '{check}' failed in {count} of {total} runs. Under {run['policy']}, seed {run['seed']}:"
        spoils = dict.fromkeys(key for _, entry in found for key in entry["spoils"])
        yield Caveat(f"{where} {audit['message']}", list(spoils))


def _other_traffic(runs: Sequence[Run]) -> Iterator[Caveat]:
    """The audit that spans runs: on one seed, every policy must meet the same vehicles and see as many through."""
    firsts: dict[int, Run] = {}
    for run in runs:
        if run["engine"] != "sumo" or not run.get("complete", True) or run.get("error"):
            continue
        first = firsts.setdefault(run["seed"], run)
        keys = [key for key in ("loaded", "inserted", "arrived", "vehicles") if run.get(key) != first.get(key)]
        if keys or run.get("vehicles_digest") != first.get("vehicles_digest"):
            how = f"as many under {first['policy']} as under {run['policy']}, but not the same ones"
            if keys:
                ours, theirs = (f"{r.get(keys[0]) or 0:,} under {r['policy']}" for r in (first, run))
                how = f"{keys[0]}: {ours}, {theirs}"
            yield Caveat(
                f"The policies did not meet the same vehicles on seed {run['seed']} ({how}), so the change in road "
                "delay is partly a change of traffic.",
                _DELAY,
            )


def _mishaps(runs: Sequence[Run], model_runs: Sequence[Run]) -> Iterator[Caveat]:
    for key in ("teleports", "collisions"):
        if counts := [run[key] for run in runs if run.get(key)]:
            what = key if sum(counts) > 1 else key.removesuffix("s")
            yield Caveat(f"SUMO counted {sum(counts)} {what}, in {len(counts)} of its runs.", _DELAY)
    if held := [run["blocked"] for run in runs if run.get("blocked", 0) > max(2, _BLOCKED_SHARE * run.get("stops", 0))]:
        text = f"Up to {max(held)} charged cars in a run could not leave their bays for over a minute."
        yield Caveat(f"{text} That keeps them off the road, and may look like relief.", _DELAY)
    sites = {
        (entry["site"], entry["reason"])
        for run in runs
        for entry in run.get("distrusted") or ()
        if entry["share_of_time"] > _DISTRUSTED_SHARE
    }
    if sites:
        listed = ", ".join(f"site {site} ({why})" for site, why in sorted(sites))
        yield Caveat(f"The controller distrusted {listed}.", ("density_rmse",))
    if not all(run.get("complete", True) for run in runs):
        yield Caveat("The window was closed early, so a run's figures cover only the time until then.", _DELAY)
    if failed := [run for run in model_runs if run.get("error")]:
        first = f"{failed[0]['name'] or failed[0]['variant']}: {failed[0]['error']}"
        yield Caveat(f"{len(failed)} runs of the CTM's variants failed and are left out, first {first}", ("fit_doubt",))
    if failed := [run for run in runs if run.get("error")]:
        first = "{engine}, {policy}, seed {seed}: {error}".format_map(failed[0])
        yield Caveat(f"{len(failed)} of {len(runs)} runs failed and are left out. The first is {first}")


def _engines_apart(runs: Sequence[Run]) -> Iterator[Caveat]:
    """Effects in percent can agree although the CTM has another jam than SUMO."""
    for policy in ("none", "flat"):
        ours = [run for run in runs if run["policy"] == policy and run.get("complete", True) and not run.get("error")]
        sumo, ctm = ([run["road_delay_veh_h"] for run in ours if run["engine"] == name] for name in ("sumo", "ctm"))
        if sumo and ctm:
            if abs(fmean(ctm) - fmean(sumo)) > max(_APART_SHARE * fmean(sumo), _APART_VEH_H):
                yield Caveat(
                    f"The engines differ before any discount: under the policy {policy}, road delay is "
                    f"{fmean(sumo):,.1f} veh·h in SUMO and {fmean(ctm):,.1f} in the CTM.",
                    _CTM,
                )
            return


def _metered(scenarios: Sequence[Scenario], runs: Sequence[Run]) -> Iterator[Caveat]:
    by_key = any(getattr(scenario.metering, key) for scenario in scenarios for key in METERS.values())
    if by_key or any(meter in run["policy"] for run in runs for meter in METERS):
        yield Caveat(
            "With metering the CTM can be too hopeful: on the built-in a13 it gave under a third of the delay that "
            "an untuned meter added in SUMO. Quote SUMO's figure for a meter."
        )


def _assumptions(scenario: Scenario) -> Iterator[Caveat]:
    if scenario.control.foresight:
        yield Caveat("The forecast had perfect foresight, which no real controller has.", ("forecast_rmse",))
    time, demand = scenario.time, scenario.demand.flow_veh_h
    first_s, last_s = demand.edges_s(time.begin_s)[[0, -1]]
    if not (demand.constant or scenario.attached) and (time.begin_s < first_s or time.end_s > last_s + demand.step_s):
        yield Caveat(
            f"The demand is known from {clock(first_s)} to {clock(last_s)}. Outside that, its nearest value was held."
        )


def unserved(runs: Sequence[Run]) -> Iterator[Caveat]:
    worst = max((run for run in runs if run["policy"] != "none"), key=lambda run: run.get("unserved") or 0, default={})
    if worst.get("unserved"):
        yield Caveat(
            f"Drivers who had to charge got no place: up to {worst['unserved']} in a run, under {worst['policy']}.",
            ("unserved",),
        )
