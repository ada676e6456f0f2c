"""The plug-in as a step listener on a labelled connection, beside a controller of yours that has subscriptions."""

import tempfile

import traci
from traci.constants import LAST_STEP_MEAN_SPEED

import pevflow
from pevflow.plugin import ChargingPlugin

scenario = pevflow.load_scenario("lane-drop", {"time.begin": "07:15", "time.end": "07:20"})
lowered_s = 0

with tempfile.TemporaryDirectory() as folder:
    traci.start([pevflow.sumo_program("sumo"), "-c", str(pevflow.build_sumo(scenario, folder))], label="mine")
    sumo = traci.getConnection("mine")
    plugin = ChargingPlugin(scenario, sumo)
    sumo.addStepListener(plugin)

    # Your own loop stays as it is. This one lowers a speed limit while the road further on is slow.
    sumo.edge.subscribe("main10", [LAST_STEP_MEAN_SPEED])
    while sumo.simulation.getMinExpectedNumber() > 0:
        sumo.simulationStep()
        slow = sumo.edge.getSubscriptionResults("main10")[LAST_STEP_MEAN_SPEED] < 24
        sumo.edge.setMaxSpeed("main7", 22 if slow else 28)
        lowered_s += slow

    sumo.close()

print(f"The limit was lowered for {lowered_s} s.")
print(plugin.tables()["decisions"]["outcome"].value_counts().to_string())
