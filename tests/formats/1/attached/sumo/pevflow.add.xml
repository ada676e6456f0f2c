<?xml version="1.0" encoding="UTF-8"?>
<additional>
    <preference routingType="pevflow_station" priority="0.0001" />
    <inductionLoop id="pevflow_0" lane="A0B0_0" pos="100.00" friendlyPos="true" file="NUL" period="20" />
    <inductionLoop id="pevflow_1" lane="A0B0_1" pos="100.00" friendlyPos="true" file="NUL" period="20" />
    <inductionLoop id="pevflow_2" lane="A0B0_0" pos="595.05" friendlyPos="true" file="NUL" period="20" />
    <inductionLoop id="pevflow_3" lane="A0B0_1" pos="595.05" friendlyPos="true" file="NUL" period="20" />
    <inductionLoop id="pevflow_4" lane="B0C0.passing_0" pos="192.00" friendlyPos="true" file="NUL" period="20" />
    <inductionLoop id="pevflow_5" lane="B0C0.passing_1" pos="192.00" friendlyPos="true" file="NUL" period="20" />
    <inductionLoop id="pevflow_6" lane="C0D0_0" pos="184.95" friendlyPos="true" file="NUL" period="20" />
    <inductionLoop id="pevflow_7" lane="C0D0_1" pos="184.95" friendlyPos="true" file="NUL" period="20" />
    <inductionLoop id="pevflow_8" lane="C0D0_0" pos="680.00" friendlyPos="true" file="NUL" period="20" />
    <inductionLoop id="pevflow_9" lane="C0D0_1" pos="680.00" friendlyPos="true" file="NUL" period="20" />
    <inductionLoop id="pevflow_10" lane="pevflow_station0_in_0" pos="1.00" friendlyPos="true" file="NUL" period="20" />
    <inductionLoop id="pevflow_11" lane="pevflow_station0_out_0" pos="40.00" friendlyPos="true" file="NUL" period="20" />
    <parkingArea lane="pevflow_station0_aisle0_0" startPos="30" endPos="250" id="pevflow_station0_bays0" angle="90" length="5" roadsideCapacity="6"><param key="pevflow.built_for" value="24 bays, 150 kW at efficiency 0.95, and games every 20 s" /></parkingArea>
    <chargingStation lane="pevflow_station0_aisle0_0" startPos="30" endPos="250" id="pevflow_station0_plugs0" parkingArea="pevflow_station0_bays0" power="150000.0" efficiency="0.95" chargeDelay="0" />
    <parkingArea lane="pevflow_station0_aisle1_0" startPos="30" endPos="250" id="pevflow_station0_bays1" angle="90" length="5" roadsideCapacity="6"><param key="pevflow.built_for" value="24 bays, 150 kW at efficiency 0.95, and games every 20 s" /></parkingArea>
    <chargingStation lane="pevflow_station0_aisle1_0" startPos="30" endPos="250" id="pevflow_station0_plugs1" parkingArea="pevflow_station0_bays1" power="150000.0" efficiency="0.95" chargeDelay="0" />
    <parkingArea lane="pevflow_station0_aisle2_0" startPos="30" endPos="250" id="pevflow_station0_bays2" angle="90" length="5" roadsideCapacity="6"><param key="pevflow.built_for" value="24 bays, 150 kW at efficiency 0.95, and games every 20 s" /></parkingArea>
    <chargingStation lane="pevflow_station0_aisle2_0" startPos="30" endPos="250" id="pevflow_station0_plugs2" parkingArea="pevflow_station0_bays2" power="150000.0" efficiency="0.95" chargeDelay="0" />
    <parkingArea lane="pevflow_station0_aisle3_0" startPos="30" endPos="250" id="pevflow_station0_bays3" angle="90" length="5" roadsideCapacity="6"><param key="pevflow.built_for" value="24 bays, 150 kW at efficiency 0.95, and games every 20 s" /></parkingArea>
    <chargingStation lane="pevflow_station0_aisle3_0" startPos="30" endPos="250" id="pevflow_station0_plugs3" parkingArea="pevflow_station0_bays3" power="150000.0" efficiency="0.95" chargeDelay="0" />
</additional>
