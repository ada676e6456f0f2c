<?xml version="1.0" encoding="UTF-8"?>
<additional>
    <vType id="DEFAULT_VEHTYPE" emissionClass="HBEFA4/PC_petrol_Euro-4" />
</additional>
