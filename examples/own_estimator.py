"""A density estimator of your own, in the plug-in on libsumo, with a script that jumps from round to round."""

import tempfile

import libsumo
import numpy as np

import pevflow
from pevflow.plugin import ChargingPlugin


class FromOccupancy:
    """A loop is covered for as much of the time as vehicles cover of the road."""

    vehicle_km = 0.0053

    def update(self, readings: pevflow.Readings) -> pevflow.Estimate:
        at_sites = np.nan_to_num(readings.occupancy) / self.vehicle_km
        return pevflow.Estimate((at_sites[:-1] + at_sites[1:]) / 2)


scenario = pevflow.load_scenario("lane-drop", {"time.begin": "07:15", "time.end": "07:25"})

with tempfile.TemporaryDirectory() as folder:
    libsumo.start(["sumo", "-c", str(pevflow.build_sumo(scenario, folder))])
    plugin = ChargingPlugin(scenario, libsumo, estimator=FromOccupancy())

    while plugin.next_time_s <= scenario.time.end_s:
        libsumo.simulationStep(plugin.next_time_s)
        plugin.step()

    libsumo.close()

print(plugin.tables()["cells"].groupby("cell")[["estimate_veh_km", "naive_veh_km"]].mean().round(1).to_string())
