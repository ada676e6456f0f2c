"""What the terminal and the report both show of a result folder."""

from pevflow.study.results import Results

ACCOUNT_ROWS = {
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
"""The figures that are always given together, each with its title and format."""


def warnings_of(results: Results) -> list[str]:
    """What a reader must know before trusting the figures."""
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
    if len(runs) < (planned := results.summary["planned_runs"]):
        warnings.append(f"Only {len(runs)} of the {planned} planned runs finished.")
    if results.scenario.control.foresight:
        warnings.append("The forecast had perfect foresight, which no real controller has.")
    return warnings
