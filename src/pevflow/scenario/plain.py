"""The paper's own CTM, which every verdict gives beside the improved model, and where the latter has been checked."""

from pevflow.controller.lane_changing import StopEffects
from pevflow.scenario.ctm_view import twin_in_use
from pevflow.scenario.schema import Scenario

STOP_KEYS = ("unfilled_share", *StopEffects._fields)
"""The keys of a diagram that say how stopping cars disturb the traffic."""
_PEV_SHARES, _PLUGS, _MOST_LANES, _MOST_SHARE_WITH_EXIT_LOSS = (0.05, 0.3), (40, 200), 6, 0.15
"""The limits of the comparisons in docs/figures.md, which benchmarks/effect_grid.py makes."""


def plain(scenario: Scenario) -> Scenario:
    """The scenario without the additions that describe how stopping cars disturb the traffic."""
    tables = ["road", "twin"] if scenario.twin else ["road"]
    return scenario.with_values({f"{table}.{key}": 0 for table in tables for key in STOP_KEYS})


def outside_checked_range(scenario: Scenario) -> list[str]:
    """Sentences on how the scenario differs from those compared with SUMO, and on known misses of its kind."""
    (fewest, most), share, plugs = _PEV_SHARES, scenario.fleet.pev_share, [s.plugs for s in scenario.station]
    twin = twin_in_use(scenario)
    diagram, generated = twin or scenario.road, not scenario.attached
    unchecked = {
        f"{share:.0%} PEVs (only {fewest:.0%} to {most:.0%})": not fewest <= share <= most,
        f"this many plugs (only {_PLUGS[0]} to {_PLUGS[1]})": min(plugs) < _PLUGS[0] or max(plugs) > _PLUGS[1],
        "several stations": len(plugs) > 1,
        f"more than {_MOST_LANES} lanes": generated and max(scenario.lanes) > _MOST_LANES,
        "IDM drivers": generated and scenario.drivers.model == "idm",
    }
    found = []
    if cases := [case for case, applies in unchecked.items() if applies]:
        found.append(f"The CTM's prediction has not been checked against SUMO with {', or with '.join(cases)}.")
    if not generated:
        found.append(
            "On the one attached network compared, stops added delay, and the CTM predicted twice as much as SUMO. "
            "Quote SUMO's figure."
        )
    elif twin is None:
        found.append("The CTM has been checked only as SUMO's twin, and this one is not. `pevflow twin` fits one.")
    if generated and diagram.exit_loss and share > _MOST_SHARE_WITH_EXIT_LOSS and max(plugs) > _PLUGS[0]:
        found.append(
            "With this many stops, exit_loss can choke the CTM's exit where SUMO's stays free. On the built-in i405 "
            "the CTM then understated the relief by 9 points."
        )
    if diagram.unfilled_share:
        found.append(
            "This scenario has unfilled_share, which earlier releases fitted to the effect itself, so agreement with "
            "SUMO is partly a fit. `pevflow twin` replaces it."
        )
    elif not any(getattr(diagram, key) for key in StopEffects._fields):
        found.append(
            "In this CTM stopping cars do not disturb the traffic. On the generated roads compared, such a CTM "
            "overstated the relief by up to 5 points where runs with fixed stops showed no disturbance, and by up to "
            "18 where they did."
        )
    return found
