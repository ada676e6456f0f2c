"""Results as a short table in the terminal."""

from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table

from pevflow.study.results import Results

_ROWS = {
    "road_delay_veh_h": ("Road delay, veh·h", ",.1f"),
    "station_time_veh_h": ("Time at station, veh·h", ",.1f"),
    "total_time_veh_h": ("Both together, veh·h", ",.1f"),
    "non_stopper_delay_veh_h": ("Delay of non-stoppers, veh·h", ",.1f"),
    "peak_extra_travel_min": ("Peak extra travel time, min", ",.1f"),
    "stops": ("Stops", ",.0f"),
    "unserved": ("Unserved", ",.0f"),
    "energy_sold_kwh": ("Energy sold, kWh", ",.0f"),
    "discount_cost_eur": ("Cost of discount, EUR", ",.0f"),
}


def plain_console() -> Console:
    """A console on which users' text stays text."""
    return Console(markup=False, highlight=False, emoji=False)


def print_results(results: Results) -> None:
    console, runs = plain_console(), results.runs
    for engine, ours in runs.groupby("engine", sort=False):
        means, seeds = ours.groupby("policy", sort=False)[list(_ROWS)].mean(), ours["seed"].nunique()
        table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
        table.add_column(f"{str(engine).upper()}, " + (f"mean of {seeds} seeds" if seeds > 1 else "1 seed"))
        for policy in means.index:
            table.add_column(policy, justify="right")
        for key, (title, style) in _ROWS.items():
            table.add_row(title, *(format(value, style) for value in means[key]))
        effects = {(e["policy"], e["baseline"]): e for e in results.summary["effects"] if e["engine"] == engine}
        for baseline in dict.fromkeys(baseline for _, baseline in effects):
            cells = [_change(effects.get((policy, baseline))) for policy in means.index]
            table.add_row(f"Road delay against {baseline}" + "\n  95% interval" * (seeds > 1), *cells)
        console.print(table)
        console.print()
    for warning in warnings_of(results):
        console.print(f"Note: {warning}")
    console.print(results.verdict)
    console.print(f"\nReport: {results.folder / 'report.html'}", soft_wrap=True)


def warnings_of(results: Results) -> list[str]:
    runs = results.summary["runs"]
    warnings = [
        f"SUMO counted {total} {key} over all runs."
        for key in ("teleports", "collisions")
        if (total := sum(run[key] for run in runs))
    ]
    sites = sorted({(s["site"], s["reason"]) for run in runs for s in run["distrusted"] if s["share_of_time"] > 0.05})
    if sites:
        warnings.append(f"The controller distrusted {', '.join(f'site {site} ({why})' for site, why in sites)}.")
    if not all(run["complete"] for run in runs):
        warnings.append("The window was closed early, so a run's figures cover only the time until then.")
    if results.scenario.control.foresight:
        warnings.append("The forecast had perfect foresight, which no real controller has.")
    return warnings


def _change(effect: dict[str, Any] | None) -> str:
    if effect is None or effect["road_delay_change_pct"] is None:
        return ""
    low, high = effect["ci95"]
    return f"{effect['road_delay_change_pct']:+.1f}%" + ("" if low is None else f"\n{low:+.1f} to {high:+.1f}")
