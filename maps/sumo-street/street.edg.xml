<edges>
    <edge id="main1" from="west" to="mill" numLanes="2" speed="13.89" priority="2"/>
    <edge id="-main1" from="mill" to="west" numLanes="1" speed="13.89" priority="2"/>
    <edge id="main2" from="mill" to="hill" numLanes="2" speed="13.89" priority="2"/>
    <edge id="-main2" from="hill" to="mill" numLanes="1" speed="13.89" priority="2"/>
    <edge id="main3" from="hill" to="narrows" numLanes="2" speed="13.89" priority="2"/>
    <edge id="-main3" from="narrows" to="hill" numLanes="1" speed="13.89" priority="2"/>
    <edge id="main4" from="narrows" to="school" numLanes="1" speed="8.33" priority="2"/>
    <edge id="-main4" from="school" to="narrows" numLanes="1" speed="8.33" priority="2"/>
    <edge id="main5" from="school" to="east" numLanes="1" speed="13.89" priority="2"/>
    <edge id="-main5" from="east" to="school" numLanes="1" speed="13.89" priority="2"/>
    <edge id="mill-north" from="mill" to="mill-north" numLanes="1" speed="11.11" priority="1"/>
    <edge id="-mill-north" from="mill-north" to="mill" numLanes="1" speed="11.11" priority="1"/>
    <edge id="mill-south" from="mill" to="mill-south" numLanes="1" speed="11.11" priority="1"/>
    <edge id="-mill-south" from="mill-south" to="mill" numLanes="1" speed="11.11" priority="1"/>
    <edge id="hill-north" from="hill" to="hill-north" numLanes="1" speed="11.11" priority="1"/>
    <edge id="-hill-north" from="hill-north" to="hill" numLanes="1" speed="11.11" priority="1"/>
    <edge id="hill-south" from="hill" to="hill-south" numLanes="1" speed="11.11" priority="1"/>
    <edge id="-hill-south" from="hill-south" to="hill" numLanes="1" speed="11.11" priority="1"/>
    <edge id="school-south" from="school" to="school-south" numLanes="1" speed="11.11" priority="1"/>
    <edge id="-school-south" from="school-south" to="school" numLanes="1" speed="11.11" priority="1"/>
</edges>
