"""The plug-in in a TraCI loop of your own: one line builds it, and one line steps it."""

import tempfile

import traci

import pevflow
from pevflow.plugin import ChargingPlugin

scenario = pevflow.load_scenario("lane-drop", {"time.begin": "07:15", "time.end": "07:20"})

with tempfile.TemporaryDirectory() as folder:
    config = pevflow.build_sumo(scenario, folder)
    traci.start([pevflow.sumo_program("sumo"), "-c", str(config)])
    plugin = ChargingPlugin(scenario, traci)

    while traci.simulation.getMinExpectedNumber() > 0:
        traci.simulationStep()
        plugin.step()

    traci.close()

print(plugin.tables()["decisions"]["outcome"].value_counts().to_string())
