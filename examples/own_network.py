"""Attach to a SUMO scenario that was made elsewhere, with two stations, and run it. This one is from netgenerate."""

import subprocess
from pathlib import Path

import pevflow

ROUTES = '<routes><flow id="car" from="A0B0" to="D0E0" end="300" vehsPerHour="1800" departLane="best"/></routes>'
CONFIG = '<configuration><net-file value="road.net.xml"/><route-files value="road.rou.xml"/></configuration>'

if __name__ == "__main__":
    mine = Path("my-road")
    mine.mkdir(exist_ok=True)
    road = "--grid --grid.x-number 5 --grid.y-number 1 --grid.length 1000 -L 2 -S 28 --no-turnarounds -o road.net.xml"
    subprocess.run([pevflow.sumo_program("netgenerate"), *road.split()], cwd=mine, check=True, capture_output=True)
    (mine / "road.rou.xml").write_text(ROUTES)
    (mine / "road.sumocfg").write_text(CONFIG)

    scenario = pevflow.attach(
        mine / "road.sumocfg",
        "my-road-attached",
        from_edge="A0B0",
        to_edge="D0E0",
        station_edges=["B0C0", "D0E0"],
        values={"fleet.pev_share": 0.3, "station.plugs": 4},
        overwrite=True,
    )
    results = pevflow.run(scenario, engine="sumo", policies="congestion", seeds=1, jobs=1, report=False)
    print(results.table("decisions").groupby(["station", "outcome"]).size().to_string())
