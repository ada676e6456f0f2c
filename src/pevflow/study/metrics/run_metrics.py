"""One run's tables and figures. Time off the road is always given beside delay on it."""

from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd

from pevflow.controller.arrays import Floats
from pevflow.controller.ctm import CRAWL_KMH
from pevflow.controller.records import controller_tables, tidy
from pevflow.controller.settings import RECORD_S
from pevflow.engines.outcome import Outcome
from pevflow.scenario import ctm_view
from pevflow.scenario.schema import Scenario
from pevflow.study.metrics import controller_errors
from pevflow.study.metrics.benefit import benefit_of

_JAM_SLOWDOWN = 0.25
"""There is a jam after a station when driving that part takes this much longer than in free flow."""


def measure(scenario: Scenario, outcome: Outcome) -> tuple[dict[str, Any], dict[str, pd.DataFrame]]:
    """The run's entry in summary.json, and its tables."""
    tables = controller_tables(outcome.controller)
    cells, decisions = tables["cells"], tables["decisions"]
    scored = min((scenario.time.end_s - scenario.time.begin_s) // RECORD_S, len(outcome.density_veh_km))
    cells.insert(2, "density_veh_km", outcome.density_veh_km.ravel())
    cells.insert(3, "speed_kmh", outcome.speed_kmh.ravel())
    controller_errors.add_forecast_truth(tables["forecasts"], outcome, scored)
    extra_min, jammed = _extra_travel_min(scenario, outcome)
    minute = np.minimum((decisions["time_s"].to_numpy() - scenario.time.begin_s) // RECORD_S, len(jammed) - 1)
    decisions["in_jam"] = jammed[minute, decisions["station"].to_numpy()] > 0
    visits = zip(decisions["vehicle"].tolist(), decisions["station"].tolist(), strict=True)
    decisions["experienced_extra_travel_s"] = np.array([outcome.extra_travel_s.get(key, np.nan) for key in visits])
    tables["station_flows"] = _station_flows(scenario, outcome, decisions, extra_min)
    tables["vehicles"] = outcome.trips.assign(stopped=outcome.trips["station_time_s"] > 0)
    figures = _accounts(scenario, outcome, tables) | {"peak_extra_travel_min": float(extra_min.max(initial=0))}
    figures |= benefit_of(scenario, outcome)
    figures |= controller_errors.estimate_scores(cells.iloc[: scored * scenario.cells])
    figures["forecast_rmse"] = controller_errors.forecast_scores(tables["forecasts"])
    figures["told"] = controller_errors.told_scores(decisions, tables["station_flows"])
    figures["distrusted"] = _distrusted(tables["loops"][tables["loops"]["time_s"] < scenario.time.end_s])
    return figures, tables


def _accounts(scenario: Scenario, outcome: Outcome, tables: dict[str, pd.DataFrame]) -> dict[str, Any]:
    decisions, vehicles = tables["decisions"], tables["vehicles"]
    efficiency = np.array([station.efficiency for station in scenario.station])[decisions["station"].to_numpy()]
    chose, in_jam = decisions["planned_kwh"] > 0, decisions["in_jam"]
    stoppers_veh_h = float(vehicles["road_delay_s"][vehicles["stopped"]].sum() / 3600)
    return {
        "vehicles": outcome.vehicles,
        "loaded": outcome.loaded,
        "inserted": outcome.inserted,
        "arrived": outcome.arrived,
        "vehicles_digest": outcome.vehicles_digest,
        "road_delay_veh_h": outcome.road_delay_veh_h,
        "station_time_veh_h": outcome.station_time_veh_h,
        "total_time_veh_h": outcome.road_delay_veh_h + outcome.station_time_veh_h,
        "non_stopper_delay_veh_h": outcome.road_delay_veh_h - stoppers_veh_h,
        "players": len(decisions),
        "stops": int(decisions["parked_s"].notna().sum()),
        "unserved": int((decisions["outcome"] == "unserved").sum()),
        "outcomes": {str(name): int(count) for name, count in sorted(decisions["outcome"].value_counts().items())},
        "late": int(decisions["late"].sum()),
        "blocked": int(decisions["blocked"].sum()),
        "stop_share": {
            name: float(chose[rows].mean()) if rows.any() else None
            for name, rows in (("jam", in_jam), ("free_flow", ~in_jam))
        },
        "energy_planned_kwh": float(decisions["planned_kwh"] @ efficiency),
        "energy_delivered_kwh": outcome.energy_delivered_kwh,
        "energy_sold_kwh": float(decisions["sold_kwh"].sum()),
        "revenue_eur": float(decisions["paid_eur"].sum()),
        "discount_cost_eur": float(decisions["discount_eur"].sum()),
        "peak_plugs": outcome.peak_plugs,
        "peak_bays": outcome.peak_bays,
        "peak_power_kw": float(tables["stations"]["power_kw"].max()),
        "co2_kg": outcome.co2_kg,
        "failed_audits": [asdict(audit) | {"spoils": list(audit.spoils)} for audit in outcome.failed_audits],
        "teleports": outcome.teleports,
        "collisions": outcome.collisions,
        "complete": outcome.complete,
        "simulator_s": outcome.simulator_s,
    }


def _extra_travel_min(scenario: Scenario, outcome: Outcome) -> tuple[Floats, Floats]:
    """Per minute and station: the true sum of Delta after it, and its excess over what counts as a jam."""
    length_km = np.array(scenario.road.length_m) / 1000
    free_min = 60 * length_km / ctm_view.free_speeds_kmh(scenario)
    extra_min = np.maximum(60 * length_km / np.maximum(outcome.speed_kmh, CRAWL_KMH) - free_min, 0)
    after = np.arange(scenario.cells)[:, None] >= [operator.merge_cell for operator in outcome.controller.operators]
    return extra_min @ after, (extra_min - _JAM_SLOWDOWN * free_min) @ after


def _station_flows(scenario: Scenario, outcome: Outcome, decisions: pd.DataFrame, extra_min: Floats) -> pd.DataFrame:
    operators, sides = outcome.controller.operators, outcome.side_flow_veh_h
    edges_s = scenario.time.begin_s + RECORD_S * np.arange(len(sides) + 1.0)

    stops = np.bincount(decisions["station"][decisions["parked_s"].notna()], minlength=len(operators))

    def actual_veh_h(row: int, cells: list[int]) -> Floats:
        """Flows are counted per cell. Stations in one cell share them in proportion to their stops."""
        flow_veh_h: Floats = sides[:, row, cells] * (stops / np.maximum(np.equal.outer(cells, cells) @ stops, 1))
        return flow_veh_h

    def planned_veh_h(column: str, sign: int) -> Floats:
        times_s = [
            decisions[column][decisions["station"] == op.index].dropna() + sign * op.station.access_s
            for op in operators
        ]
        return np.array([np.histogram(times, edges_s)[0] * 3600 / RECORD_S for times in times_s]).T

    return tidy(
        {"time_s": edges_s[:-1], "station": np.arange(float(len(operators)))},
        {
            "planned_r2s_veh_h": planned_veh_h("planned_arrival_s", -1),
            "r2s_veh_h": actual_veh_h(2, [op.exit_cell for op in operators]),
            "planned_s2r_veh_h": planned_veh_h("planned_release_s", 1),
            "s2r_veh_h": actual_veh_h(3, [op.merge_cell for op in operators]),
            "extra_travel_min": extra_min,
        },
    )


def _distrusted(loops: pd.DataFrame) -> list[dict[str, Any]]:
    """Of the period in which traffic arrives. On the draining road, the usual ramp flows make idle sites look stuck."""
    counts = loops[loops["distrusted"] != ""].groupby(["site", "distrusted"]).size().reset_index()
    periods = loops["time_s"].nunique()
    return [
        {"site": int(site), "reason": reason, "share_of_time": count / periods}
        for site, reason, count in counts.itertuples(index=False)
    ]
