<?xml version="1.0" encoding="UTF-8"?>
<net version="1.20" junctionCornerDetail="5" limitTurnSpeed="5.50">
    <location netOffset="0.00,0.00" convBoundary="0.00,0.00,2100.00,0.00" origBoundary="0.00,0.00,2100.00,0.00" projParameter="!" />
    <edge id=":B0_0" function="internal">
        <lane id=":B0_0_0" index="0" speed="28.00" length="0.10" shape="700.00,4.80 700.00,4.80" />
        <lane id=":B0_0_1" index="1" speed="28.00" length="0.10" shape="700.00,1.60 700.00,1.60" />
    </edge>
    <edge id=":B0_2" function="internal">
        <lane id=":B0_2_0" index="0" speed="28.00" length="0.10" shape="700.00,-4.80 700.00,-4.80" />
        <lane id=":B0_2_1" index="1" speed="28.00" length="0.10" shape="700.00,-1.60 700.00,-1.60" />
    </edge>
    <edge id=":C0_0" function="internal">
        <lane id=":C0_0_0" index="0" speed="28.00" length="0.10" shape="1400.00,4.80 1400.00,4.80" />
        <lane id=":C0_0_1" index="1" speed="28.00" length="0.10" shape="1400.00,1.60 1400.00,1.60" />
    </edge>
    <edge id=":C0_2" function="internal">
        <lane id=":C0_2_0" index="0" speed="28.00" length="0.10" shape="1400.00,-4.80 1400.00,-4.80" />
        <lane id=":C0_2_1" index="1" speed="28.00" length="0.10" shape="1400.00,-1.60 1400.00,-1.60" />
    </edge>
    <edge id="A0B0" from="A0" to="B0" priority="-1">
        <lane id="A0B0_0" index="0" speed="28.00" length="700.00" shape="0.00,-4.80 700.00,-4.80" />
        <lane id="A0B0_1" index="1" speed="28.00" length="700.00" shape="0.00,-1.60 700.00,-1.60" />
    </edge>
    <edge id="B0A0" from="B0" to="A0" priority="-1">
        <lane id="B0A0_0" index="0" speed="28.00" length="700.00" shape="700.00,4.80 0.00,4.80" />
        <lane id="B0A0_1" index="1" speed="28.00" length="700.00" shape="700.00,1.60 0.00,1.60" />
    </edge>
    <edge id="B0C0" from="B0" to="pevflow_station0_cut0" priority="-1"><lane id="B0C0_0" index="0" speed="28.00" length="16.00" shape="700.00,-4.80 716.00,-4.80" />
        <lane id="B0C0_1" index="1" speed="28.00" length="16.00" shape="700.00,-1.60 716.00,-1.60" />
    </edge>
    <edge id="B0C0.leaving" from="pevflow_station0_cut0" to="pevflow_station0_cut1" priority="-1"><lane id="B0C0.leaving_0" index="0" speed="28.00" length="182.00" shape="716.00,-8.00 898.00,-8.00" /><lane id="B0C0.leaving_1" index="1" speed="28.00" length="182.00" shape="716.00,-4.80 898.00,-4.80" />
        <lane id="B0C0.leaving_2" index="2" speed="28.00" length="182.00" shape="716.00,-1.60 898.00,-1.60" />
    </edge>
    <edge id="B0C0.passing" from="pevflow_station0_cut1" to="pevflow_station0_cut2" priority="-1"><lane id="B0C0.passing_0" index="0" speed="28.00" length="310.00" shape="898.00,-4.80 1208.00,-4.80" />
        <lane id="B0C0.passing_1" index="1" speed="28.00" length="310.00" shape="898.00,-1.60 1208.00,-1.60" />
    </edge>
    <edge id="B0C0.joining" from="pevflow_station0_cut2" to="pevflow_station0_cut3" priority="-1"><lane id="B0C0.joining_0" index="0" speed="28.00" length="182.00" shape="1208.00,-8.00 1390.00,-8.00" acceleration="1" /><lane id="B0C0.joining_1" index="1" speed="28.00" length="182.00" shape="1208.00,-4.80 1390.00,-4.80" />
        <lane id="B0C0.joining_2" index="2" speed="28.00" length="182.00" shape="1208.00,-1.60 1390.00,-1.60" />
    </edge>
    <edge id="B0C0.after" from="pevflow_station0_cut3" to="C0" priority="-1"><lane id="B0C0.after_0" index="0" speed="28.00" length="10.00" shape="1390.00,-4.80 1400.00,-4.80" />
        <lane id="B0C0.after_1" index="1" speed="28.00" length="10.00" shape="1390.00,-1.60 1400.00,-1.60" />
    </edge>
    <edge id="pevflow_station0_in" from="pevflow_station0_cut1" to="pevflow_station0_fork" routingType="pevflow_station"><lane id="pevflow_station0_in_0" index="0" speed="16.67" length="60.00" shape="898.00,-8.00 910.92,-8.00 949.67,-20.00" /></edge>
    <edge id="pevflow_station0_out" from="pevflow_station0_zipper" to="pevflow_station0_cut2" routingType="pevflow_station"><lane id="pevflow_station0_out_0" index="0" speed="16.67" length="60.00" shape="1156.33,-20.00 1195.08,-8.00 1208.00,-8.00" /></edge>
    <edge id="pevflow_station0_aisle0" from="pevflow_station0_fork" to="pevflow_station0_zipper" routingType="pevflow_station"><lane id="pevflow_station0_aisle0_0" index="0" speed="8.33" length="280.00" shape="949.67,-20.00 966.89,-20.00 1139.11,-20.00 1156.33,-20.00" /></edge>
    <edge id="pevflow_station0_aisle1" from="pevflow_station0_fork" to="pevflow_station0_zipper" routingType="pevflow_station"><lane id="pevflow_station0_aisle1_0" index="0" speed="8.33" length="280.00" shape="949.67,-20.00 966.89,-32.00 1139.11,-32.00 1156.33,-20.00" /></edge>
    <edge id="pevflow_station0_aisle2" from="pevflow_station0_fork" to="pevflow_station0_zipper" routingType="pevflow_station"><lane id="pevflow_station0_aisle2_0" index="0" speed="8.33" length="280.00" shape="949.67,-20.00 966.89,-44.00 1139.11,-44.00 1156.33,-20.00" /></edge>
    <edge id="pevflow_station0_aisle3" from="pevflow_station0_fork" to="pevflow_station0_zipper" routingType="pevflow_station"><lane id="pevflow_station0_aisle3_0" index="0" speed="8.33" length="280.00" shape="949.67,-20.00 966.89,-56.00 1139.11,-56.00 1156.33,-20.00" /></edge>
    <edge id="C0B0" from="C0" to="B0" priority="-1">
        <lane id="C0B0_0" index="0" speed="28.00" length="700.00" shape="1400.00,4.80 700.00,4.80" />
        <lane id="C0B0_1" index="1" speed="28.00" length="700.00" shape="1400.00,1.60 700.00,1.60" />
    </edge>
    <edge id="C0D0" from="C0" to="D0" priority="-1">
        <lane id="C0D0_0" index="0" speed="28.00" length="700.00" shape="1400.00,-4.80 2100.00,-4.80" />
        <lane id="C0D0_1" index="1" speed="28.00" length="700.00" shape="1400.00,-1.60 2100.00,-1.60" />
    </edge>
    <edge id="D0C0" from="D0" to="C0" priority="-1">
        <lane id="D0C0_0" index="0" speed="28.00" length="700.00" shape="2100.00,4.80 1400.00,4.80" />
        <lane id="D0C0_1" index="1" speed="28.00" length="700.00" shape="2100.00,1.60 1400.00,1.60" />
    </edge>
    <junction id="A0" type="dead_end" x="0.00" y="0.00" incLanes="B0A0_0 B0A0_1" intLanes="" shape="0.00,0.00 0.00,6.40 0.00,0.00" />
    <junction id="B0" type="priority" x="700.00" y="0.00" incLanes="C0B0_0 C0B0_1 A0B0_0 A0B0_1" intLanes=":B0_0_0 :B0_0_1 :B0_2_0 :B0_2_1" shape="700.00,6.40 700.00,-6.40 700.00,6.40">
        <request index="0" response="0000" foes="0000" cont="0" />
        <request index="1" response="0000" foes="0000" cont="0" />
        <request index="2" response="0000" foes="0000" cont="0" />
        <request index="3" response="0000" foes="0000" cont="0" />
    </junction>
    <junction id="C0" type="priority" x="1400.00" y="0.00" incLanes="D0C0_0 D0C0_1 B0C0.after_0 B0C0.after_1" intLanes=":C0_0_0 :C0_0_1 :C0_2_0 :C0_2_1" shape="1400.00,6.40 1400.00,-6.40 1400.00,6.40">
        <request index="0" response="0000" foes="0000" cont="0" />
        <request index="1" response="0000" foes="0000" cont="0" />
        <request index="2" response="0000" foes="0000" cont="0" />
        <request index="3" response="0000" foes="0000" cont="0" />
    </junction>
    <junction id="D0" type="dead_end" x="2100.00" y="0.00" incLanes="C0D0_0 C0D0_1" intLanes="" shape="2100.00,0.00 2100.00,-6.40 2100.00,0.00" />
    <junction id="pevflow_station0_cut0" type="priority" x="716.00" y="-4.80" incLanes="B0C0_0 B0C0_1" intLanes="" shape="716.00,-4.80 716.00,-1.60"><request index="0" response="00" foes="00" cont="0" /><request index="1" response="00" foes="00" cont="0" /></junction>
    <junction id="pevflow_station0_cut1" type="priority" x="898.00" y="-8.00" incLanes="B0C0.leaving_0 B0C0.leaving_1 B0C0.leaving_2" intLanes="" shape="898.00,-8.00 898.00,-1.60"><request index="0" response="000" foes="000" cont="0" /><request index="1" response="000" foes="000" cont="0" /><request index="2" response="000" foes="000" cont="0" /></junction>
    <junction id="pevflow_station0_cut2" type="priority" x="1208.00" y="-4.80" incLanes="B0C0.passing_0 B0C0.passing_1 pevflow_station0_out_0" intLanes="" shape="1208.00,-4.80 1208.00,-8.00"><request index="0" response="000" foes="000" cont="0" /><request index="1" response="000" foes="000" cont="0" /><request index="2" response="000" foes="000" cont="0" /></junction>
    <junction id="pevflow_station0_cut3" type="priority" x="1390.00" y="-8.00" incLanes="B0C0.joining_0 B0C0.joining_1 B0C0.joining_2" intLanes="" shape="1390.00,-8.00 1390.00,-1.60"><request index="0" response="00" foes="00" cont="0" /><request index="1" response="00" foes="00" cont="0" /></junction>
    <junction id="pevflow_station0_fork" type="priority" x="949.67" y="-20.00" incLanes="pevflow_station0_in_0" intLanes="" shape="949.67,-20.00 949.67,-20.00"><request index="0" response="0000" foes="0000" cont="0" /><request index="1" response="0000" foes="0000" cont="0" /><request index="2" response="0000" foes="0000" cont="0" /><request index="3" response="0000" foes="0000" cont="0" /></junction>
    <junction id="pevflow_station0_zipper" type="zipper" x="1156.33" y="-20.00" incLanes="pevflow_station0_aisle0_0 pevflow_station0_aisle1_0 pevflow_station0_aisle2_0 pevflow_station0_aisle3_0" intLanes="" shape="1156.33,-20.00 1156.33,-20.00"><request index="0" response="1110" foes="1110" cont="0" /><request index="1" response="1101" foes="1101" cont="0" /><request index="2" response="1011" foes="1011" cont="0" /><request index="3" response="0111" foes="0111" cont="0" /></junction>
    <connection from="A0B0" to="B0C0" fromLane="0" toLane="0" via=":B0_2_0" dir="s" state="M" />
    <connection from="A0B0" to="B0C0" fromLane="1" toLane="1" via=":B0_2_1" dir="s" state="M" />
    <connection from="B0C0.after" to="C0D0" fromLane="0" toLane="0" via=":C0_2_0" dir="s" state="M" />
    <connection from="B0C0.after" to="C0D0" fromLane="1" toLane="1" via=":C0_2_1" dir="s" state="M" />
    <connection from="C0B0" to="B0A0" fromLane="0" toLane="0" via=":B0_0_0" dir="s" state="M" />
    <connection from="C0B0" to="B0A0" fromLane="1" toLane="1" via=":B0_0_1" dir="s" state="M" />
    <connection from="D0C0" to="C0B0" fromLane="0" toLane="0" via=":C0_0_0" dir="s" state="M" />
    <connection from="D0C0" to="C0B0" fromLane="1" toLane="1" via=":C0_0_1" dir="s" state="M" />
    <connection from=":B0_0" to="B0A0" fromLane="0" toLane="0" dir="s" state="M" />
    <connection from=":B0_0" to="B0A0" fromLane="1" toLane="1" dir="s" state="M" />
    <connection from=":B0_2" to="B0C0" fromLane="0" toLane="0" dir="s" state="M" />
    <connection from=":B0_2" to="B0C0" fromLane="1" toLane="1" dir="s" state="M" />
    <connection from=":C0_0" to="C0B0" fromLane="0" toLane="0" dir="s" state="M" />
    <connection from=":C0_0" to="C0B0" fromLane="1" toLane="1" dir="s" state="M" />
    <connection from=":C0_2" to="C0D0" fromLane="0" toLane="0" dir="s" state="M" />
    <connection from=":C0_2" to="C0D0" fromLane="1" toLane="1" dir="s" state="M" />
    <connection from="B0C0" to="B0C0.leaving" fromLane="0" toLane="1" dir="s" state="M" />
    <connection from="B0C0" to="B0C0.leaving" fromLane="1" toLane="2" dir="s" state="M" />
    <connection from="B0C0.leaving" to="B0C0.passing" fromLane="1" toLane="0" dir="s" state="M" />
    <connection from="B0C0.leaving" to="B0C0.passing" fromLane="2" toLane="1" dir="s" state="M" />
    <connection from="B0C0.passing" to="B0C0.joining" fromLane="0" toLane="1" dir="s" state="M" />
    <connection from="B0C0.passing" to="B0C0.joining" fromLane="1" toLane="2" dir="s" state="M" />
    <connection from="B0C0.joining" to="B0C0.after" fromLane="1" toLane="0" dir="s" state="M" />
    <connection from="B0C0.joining" to="B0C0.after" fromLane="2" toLane="1" dir="s" state="M" />
    <connection from="pevflow_station0_in" to="pevflow_station0_aisle0" fromLane="0" toLane="0" dir="s" state="M" />
    <connection from="pevflow_station0_aisle0" to="pevflow_station0_out" fromLane="0" toLane="0" dir="s" state="Z" />
    <connection from="pevflow_station0_in" to="pevflow_station0_aisle1" fromLane="0" toLane="0" dir="s" state="M" />
    <connection from="pevflow_station0_aisle1" to="pevflow_station0_out" fromLane="0" toLane="0" dir="s" state="Z" />
    <connection from="pevflow_station0_in" to="pevflow_station0_aisle2" fromLane="0" toLane="0" dir="s" state="M" />
    <connection from="pevflow_station0_aisle2" to="pevflow_station0_out" fromLane="0" toLane="0" dir="s" state="Z" />
    <connection from="pevflow_station0_in" to="pevflow_station0_aisle3" fromLane="0" toLane="0" dir="s" state="M" />
    <connection from="pevflow_station0_aisle3" to="pevflow_station0_out" fromLane="0" toLane="0" dir="s" state="Z" />
    <connection from="B0C0.leaving" to="pevflow_station0_in" fromLane="0" toLane="0" dir="s" state="M" />
    <connection from="pevflow_station0_out" to="B0C0.joining" fromLane="0" toLane="0" dir="s" state="M" />
</net>
