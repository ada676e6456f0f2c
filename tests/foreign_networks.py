"""SUMO scenarios as other people write them, made by netconvert and netgenerate."""

import gzip
import hashlib
from xml.etree import ElementTree

from pevflow.sumo_networks.programs import run_program

FIRST, STATION, LAST = "-100#0", "-100#1", "200#1"
QUICK = {"game.slot_s": 60, "game.horizon_slots": 10, "fleet.value_of_time_eur_h": 2}

NODES = """<nodes>
<node id="a" x="0" y="0"/> <node id="b" x="800" y="0"/> <node id="c" x="1800" y="200"/> <node id="d" x="2200" y="200"/>
<node id="e" x="2500" y="200"/> <node id="f" x="3000" y="200"/> <node id="far" x="500" y="-80"/>
<node id="s1" x="1900" y="170"/> <node id="s2" x="2100" y="170"/>
</nodes>"""
EDGES = """<edges>
<edge id="-100#0" from="a" to="b" numLanes="2" speed="27" priority="9"/>
<edge id="-100#1" from="b" to="c" numLanes="2" speed="27" priority="9" shape="800,0 1100,10 1500,180 1800,200"/>
<edge id="-100#2" from="c" to="d" numLanes="2" speed="27" priority="9"/>
<edge id="200#0" from="d" to="e" numLanes="3" speed="27" priority="9"><lane index="0" acceleration="true"/></edge>
<edge id="200#1" from="e" to="f" numLanes="2" speed="27" priority="9"/>
<edge id="100" from="b" to="a" numLanes="2" speed="27" priority="9"/>
<edge id="7_link" from="far" to="b" speed="20" priority="2"/>
<edge id="rest#0" from="c" to="s1" speed="15" priority="1"/>
<edge id="rest#1" from="s1" to="s2" speed="8" priority="1"/>
<edge id="rest#2" from="s2" to="d" speed="15" priority="1"/>
<edge id="path" from="s1" to="far" allow="pedestrian"/>
</edges>"""
CONNECTIONS = """<connections>
<connection from="-100#2" to="200#0" fromLane="0" toLane="1"/>
<connection from="-100#2" to="200#0" fromLane="1" toLane="2"/>
<connection from="rest#2" to="200#0" fromLane="0" toLane="0"/>
<connection from="200#0" to="200#1" fromLane="1" toLane="0"/>
<connection from="200#0" to="200#1" fromLane="2" toLane="1"/>
<connection from="7_link" to="-100#1" fromLane="0" toLane="0"/>
</connections>"""
TYPES = """<additional>
<vTypeDistribution id="mix">
  <vType id="petrol" probability="5"/>
  <vType id="lorry" vClass="truck" probability="1"/>
  <vType id="curved" probability="2" emissionClass="Energy/unknown">
    <param key="has.battery.device" value="true"/>
    <param key="device.battery.capacity" value="52000"/> <param key="device.battery.chargeLevel" value="9000"/>
    <param key="device.battery.chargeLevelTable" value="0 0.5 1"/>
    <param key="device.battery.chargeCurveTable" value="90000 70000 20000"/>
  </vType>
</vTypeDistribution>
<vType id="low" emissionClass="Energy/unknown">
  <param key="has.battery.device" value="true"/> <param key="device.battery.maximumChargeRate" value="80000"/>
  <param key="device.battery.capacity" value="30000"/> <param key="device.battery.chargeLevel" value="1400"/>
</vType>
<vType id="nobattery"><param key="has.battery.device" value="false"/></vType>
</additional>"""
ADDITIONAL = """<additional>
<include href="types.add.xml"/>
<e1Detector id="km1.2_0" lane="-100#1_0" pos="-30" freq="60" file="../out/loops.xml"/>
<inductionLoop id="km1.2_1" lane="-100#1_1" pos="-30" period="60" file="../out/loops.xml"/>
<laneAreaDetector id="area" lane="-100#1_1" pos="20" length="900" period="60" file="area.xml"/>
<entryExitDetector id="box" period="60" file="box.xml">
  <detEntry lane="-100#1_0" pos="5"/> <detEntry lane="-100#1_1" pos="5"/>
  <detExit lane="-100#1_0" pos="990"/> <detExit lane="-100#1_1" pos="990"/>
</entryExitDetector>
<edgeData id="theirs" edges="-100#1 200#1" file="edges.xml"/>
<parkingArea id="rest" lane="rest#1_0" startPos="20" endPos="170" roadsideCapacity="8"/>
<chargingStation id="rest_plugs" lane="rest#1_0" startPos="20" endPos="170" power="120000" efficiency="0.9"
  chargeDelay="5" parkingArea="rest"/>
<parkingArea id="layby" lane="200#1_0" startPos="100" endPos="200" roadsideCapacity="6"/>
<chargingStation id="depot" lane="200#1_0" startPos="400" endPos="450" power="50000"/>
<variableSpeedSign id="works" lanes="200#1_0 200#1_1" file="works.xml"/>
</additional>"""
WORKS = """<vss><step time="25320" speed="1.2"/><step time="25500" speed="27"/></vss>"""
ROUTES = """<routes>
<route id="through" edges="-100#0 -100#1 -100#2 200#0 200#1"/>
<flow id="main" type="mix" from="-100#0" to="200#1" begin="7:00:00" vehsPerHour="1500" departLane="best"
  departSpeed="max"/>
<flow id="ramp" type="mix" from="7_link" to="200#1" begin="25200" end="25560" number="12"/>
<flow id="errand" type="low" route="through" begin="25200" end="25400" period="50" departSpeed="max">
  <stop chargingStation="depot" duration="20" parking="true"/>
</flow>
<flow id="back" from="100" to="100" begin="25200" probability="0.02"/>
<trip id="résumé" type="nobattery" depart="25210" from="-100#0" to="200#1"/>
<trip id="rests" type="low" depart="25220" from="-100#0" to="200#1"><stop parkingArea="rest" duration="60"/></trip>
</routes>"""
CONFIG = """<configuration>
<input><n value="net/réseau.net.xml.gz"/><routes value="demand.rou.xml.gz"/><additional-files value="add/more.add.xml"/>
</input>
<output><tripinfo value="out/trips.xml"/><summary-output value="out/summary.xml"/><output-prefix value="TIME"/>
<human-readable-time value="true"/><vehroute-output.internal value="true"/><log value="out/log.txt"/></output>
<time><begin value="7:00:00"/><end value="25620"/><step-length value="0.5"/></time>
<routing><device.rerouting.probability value="1"/><device.rerouting.period value="30"/>
<device.rerouting.adaptation-steps value="10"/></routing>
</configuration>"""


def motorway(folder, routes=ROUTES, config=CONFIG, additional=ADDITIONAL, netconvert=()):
    """3 km with an on-ramp, a service area, a lay-by, and road works that jam it. Gives the .sumocfg."""
    for name in ("net", "add", "out"):
        (folder / name).mkdir(parents=True)
    files = {"n.xml": NODES, "e.xml": EDGES, "c.xml": CONNECTIONS, "my road.sumocfg": config}
    files |= {"add/more.add.xml": additional, "add/types.add.xml": TYPES, "add/works.xml": WORKS}
    for name, text in files.items():
        (folder / name).write_text(text, encoding="utf-8")
    (folder / "demand.rou.xml.gz").write_bytes(gzip.compress(routes.encode()))
    options = "-n n.xml -e e.xml -x c.xml -o net/réseau.net.xml.gz --no-turnarounds --junctions.limit-turn-speed -1"
    run_program("netconvert", [*options.split(), *netconvert], folder)
    return folder / "my road.sumocfg"


def grid(folder):
    """A left-hand town grid with traffic lights, crossing traffic, 0.3 s steps and no end time."""
    folder.mkdir(parents=True, exist_ok=True)
    options = "--grid --grid.x-number 5 --grid.y-number 3 --grid.x-length 500 --grid.y-length 150 -L 2 -S 16"
    run_program("netgenerate", [*options.split(), "--tls.set", "D1", "--lefthand", "-o", "grid.net.xml"], folder)
    flows = [("A1B1", "D1E1", 700), ("B0B1", "B1B2", 200), ("B2B1", "D1D0", 150)]
    lines = [
        f'<flow id="f{i}" from="{a}" to="{b}" end="240" vehsPerHour="{rate}" departLane="best"/>'
        for i, (a, b, rate) in enumerate(flows)
    ]
    (folder / "grid.rou.xml").write_text(f"<routes>{''.join(lines)}</routes>")
    options = '<net-file value="grid.net.xml"/><route-files value="grid.rou.xml"/><step-length value="0.3"/>'
    (folder / "grid.sumocfg").write_text(f"<configuration>{options}</configuration>")
    return folder / "grid.sumocfg"


def bottleneck(folder, flows):
    """Two lanes and an on-ramp, and then one slow lane. `flows` are attributes of ten minutes' flows."""
    folder.mkdir(parents=True)
    places = {"a": (0, 0), "b": (900, 0), "c": (1300, 0), "d": (2000, 0), "side": (700, -60)}
    nodes = "".join(f'<node id="{name}" x="{x}" y="{y}"/>' for name, (x, y) in places.items())
    roads = [("first", "a", "b", 2, 25), ("middle", "b", "c", 2, 25), ("last", "c", "d", 1, 15)]
    edges = "".join(
        f'<edge id="{name}" from="{a}" to="{b}" numLanes="{lanes}" speed="{speed}"/>'
        for name, a, b, lanes, speed in [*roads, ("ramp", "side", "b", 1, 20)]
    )
    routes = "".join(f'<flow id="f{i}" to="last" end="600" {flow}/>' for i, flow in enumerate(flows))
    files = {"n.xml": f"<nodes>{nodes}</nodes>", "e.xml": f"<edges>{edges}</edges>"}
    files["r.xml"] = f"<routes>{routes}</routes>"
    files["road.sumocfg"] = '<configuration><net-file value="net.xml"/><route-files value="r.xml"/></configuration>'
    for name, text in files.items():
        (folder / name).write_text(text)
    run_program("netconvert", ["-n", "n.xml", "-e", "e.xml", "-o", "net.xml"], folder)
    return folder / "road.sumocfg"


def fingerprint(folder):
    return {path: hashlib.sha256(path.read_bytes()).digest() for path in folder.rglob("*") if path.is_file()}


def records(path, tag):
    return [node.attrib for node in ElementTree.parse(path).iter(tag)]
