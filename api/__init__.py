"""Congestion-priced charging on motorways, in SUMO and in the Cell Transmission Model.

The names in `__all__`, and `pevflow.plugin.ChargingPlugin`, are the public interface. Each is imported when first used.
"""

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from pevflow.calibration.readers import ReadOptions, read_detectors
    from pevflow.controller.interface import Estimate, Estimator, Readings
    from pevflow.controller.prices import Outlook, PricePolicy, Prices
    from pevflow.plugin.charging import ChargingPlugin
    from pevflow.study.attaching import attach
    from pevflow.study.bound import delay_bound
    from pevflow.study.calibrating import calibrate, fit_twin, validate
    from pevflow.study.fit_results import Fit
    from pevflow.study.results import Results
    from pevflow.study.runner import run
    from pevflow.study.sweeper import sweep
    from pevflow.study.tuner import tune
    from pevflow.sumo_networks.builder import build_sumo
    from pevflow.sumo_networks.errors import InputError, SimulationError
    from pevflow.sumo_networks.programs import sumo_program
    from pevflow.sumo_networks.scenario import Scenario
    from pevflow.sumo_networks.scenario_file import load_scenario
    from pevflow.sumo_networks.scenario_text import save_scenario

__all__ = [
    "ChargingPlugin",
    "Estimate",
    "Estimator",
    "Fit",
    "InputError",
    "Outlook",
    "PricePolicy",
    "Prices",
    "ReadOptions",
    "Readings",
    "Results",
    "Scenario",
    "SimulationError",
    "attach",
    "build_sumo",
    "calibrate",
    "delay_bound",
    "fit_twin",
    "load_scenario",
    "read_detectors",
    "run",
    "save_scenario",
    "sumo_program",
    "sweep",
    "tune",
    "validate",
]

_HOMES = {
    "calibration.readers": ("ReadOptions", "read_detectors"),
    "controller.interface": ("Estimate", "Estimator", "Readings"),
    "controller.prices": ("Outlook", "PricePolicy", "Prices"),
    "plugin.charging": ("ChargingPlugin",),
    "study.attaching": ("attach",),
    "study.bound": ("delay_bound",),
    "study.calibrating": ("calibrate", "fit_twin", "validate"),
    "study.fit_results": ("Fit",),
    "study.results": ("Results",),
    "study.runner": ("run",),
    "study.sweeper": ("sweep",),
    "study.tuner": ("tune",),
    "sumo_networks.builder": ("build_sumo",),
    "sumo_networks.errors": ("InputError", "SimulationError"),
    "sumo_networks.programs": ("sumo_program",),
    "sumo_networks.scenario": ("Scenario",),
    "sumo_networks.scenario_file": ("load_scenario",),
    "sumo_networks.scenario_text": ("save_scenario",),
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        for module, names in _HOMES.items():
            if name in names:
                return getattr(importlib.import_module(f"pevflow.{module}"), name)
        raise AttributeError(f"module 'pevflow' has no attribute '{name}'")

    def __dir__() -> list[str]:
        return __all__
