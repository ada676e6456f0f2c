<?xml version="1.0" encoding="UTF-8"?>
<routes>
    <flow id="car" from="A0B0" to="C0D0" end="240" vehsPerHour="1200" departLane="best" begin="0" />
</routes>
