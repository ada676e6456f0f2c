"""A first result: what congestion pricing does to the jam at a lane drop."""

import pevflow

results = pevflow.run("lane-drop", policies=["flat", "congestion"], seeds=2, values={"time.end": "07:35"})
print(results.runs[["engine", "policy", "seed", "road_delay_veh_h", "station_time_veh_h", "stops"]])
print(results.verdict)
