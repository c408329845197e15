<!-- A made-up street over a small hill. After a change here or in street.edg.xml, run: netconvert -c street.netccfg -->
<nodes>
    <node id="west" x="0" y="0" z="0"/>
    <node id="mill" x="200" y="0" z="0" type="traffic_light"/>
    <node id="hill" x="440" y="0" z="7" type="traffic_light"/>
    <node id="narrows" x="560" y="0" z="4" type="priority"/>
    <node id="school" x="700" y="0" z="1" type="traffic_light"/>
    <node id="east" x="820" y="0" z="1"/>
    <node id="mill-north" x="200" y="100" z="0"/>
    <node id="mill-south" x="200" y="-100" z="0"/>
    <node id="hill-north" x="440" y="100" z="7"/>
    <node id="hill-south" x="440" y="-100" z="7"/>
    <node id="school-south" x="700" y="-100" z="1"/>
</nodes>
