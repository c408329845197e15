<?xml version="1.0" encoding="UTF-8"?>

<!-- generated on 2026-12-23T05:26:28.825658+00:00 by Eclipse SUMO netconvert 1.28.0
<netconvertConfiguration xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance" xsi:noNamespaceSchemaLocation="http://sumo.dlr.de/xsd/netconvertConfiguration.xsd">

    <input>
        <node-files value="street.nod.xml"/>
        <edge-files value="street.edg.xml"/>
    </input>

    <output>
        <output-file value="street.net.xml"/>
    </output>

    <processing>
        <offset.disable-normalization value="true"/>
    </processing>

    <junctions>
        <no-turnarounds value="true"/>
    </junctions>

</netconvertConfiguration>
-->

<net version="1.20" junctionCornerDetail="5" limitTurnSpeed="5.50" xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance" xsi:noNamespaceSchemaLocation="http://sumo.dlr.de/xsd/net_file.xsd">

    <location netOffset="0.00,0.00" convBoundary="0.00,-100.00,820.00,100.00" origBoundary="0.00,-100.00,820.00,100.00" projParameter="!"/>

    <edge id=":hill_0" function="internal">
        <lane id=":hill_0_0" index="0" speed="6.51" length="9.03" shape="438.40,7.20,7.00 438.05,4.75,7.00 437.00,3.00,7.00 435.25,1.95,7.00 432.80,1.60,7.00"/>
    </edge>
    <edge id=":hill_1" function="internal">
        <lane id=":hill_1_0" index="0" speed="11.11" length="17.60" shape="438.40,7.20,7.00 438.40,-10.40,7.00"/>
    </edge>
    <edge id=":hill_2" function="internal">
        <lane id=":hill_2_0" index="0" speed="8.00" length="4.07" shape="438.40,7.20,7.00 438.95,3.35,6.95 439.04,3.20,6.95"/>
    </edge>
    <edge id=":hill_13" function="internal">
        <lane id=":hill_13_0" index="0" speed="8.00" length="10.13" shape="439.04,3.20,6.95 440.60,0.60,6.91 443.35,-1.05,6.87 447.20,-1.60,6.82"/>
    </edge>
    <edge id=":hill_3" function="internal">
        <lane id=":hill_3_0" index="0" speed="6.51" length="9.03" shape="447.20,1.60,6.82 444.75,1.95,6.87 443.00,3.00,6.91 441.95,4.75,6.95 441.60,7.20,7.00"/>
    </edge>
    <edge id=":hill_4" function="internal">
        <lane id=":hill_4_0" index="0" speed="13.89" length="14.40" shape="447.20,1.60,6.82 432.80,1.60,7.00"/>
    </edge>
    <edge id=":hill_5" function="internal">
        <lane id=":hill_5_0" index="0" speed="8.67" length="3.71" shape="447.20,1.60,6.82 443.56,0.89,6.86"/>
    </edge>
    <edge id=":hill_14" function="internal">
        <lane id=":hill_14_0" index="0" speed="8.67" length="13.14" shape="443.56,0.89,6.86 443.35,0.85,6.86 440.60,-1.40,6.90 438.95,-5.15,6.94 438.40,-10.40,7.00"/>
    </edge>
    <edge id=":hill_6" function="internal">
        <lane id=":hill_6_0" index="0" speed="6.51" length="9.03" shape="441.60,-10.40,7.00 441.95,-7.95,6.95 443.00,-6.20,6.91 444.75,-5.15,6.87 447.20,-4.80,6.82"/>
    </edge>
    <edge id=":hill_7" function="internal">
        <lane id=":hill_7_0" index="0" speed="11.11" length="17.60" shape="441.60,-10.40,7.00 441.60,7.20,7.00"/>
    </edge>
    <edge id=":hill_8" function="internal">
        <lane id=":hill_8_0" index="0" speed="8.67" length="5.56" shape="441.60,-10.40,7.00 441.05,-5.15,7.00 440.94,-4.89,7.00"/>
    </edge>
    <edge id=":hill_15" function="internal">
        <lane id=":hill_15_0" index="0" speed="8.67" length="11.29" shape="440.94,-4.89,7.00 439.40,-1.40,7.00 436.65,0.85,7.00 432.80,1.60,7.00"/>
    </edge>
    <edge id=":hill_9" function="internal">
        <lane id=":hill_9_0" index="0" speed="6.51" length="9.03" shape="432.80,-4.80,7.00 435.25,-5.15,7.00 437.00,-6.20,7.00 438.05,-7.95,7.00 438.40,-10.40,7.00"/>
    </edge>
    <edge id=":hill_10" function="internal">
        <lane id=":hill_10_0" index="0" speed="13.89" length="14.40" shape="432.80,-4.80,7.00 447.20,-4.80,6.82"/>
        <lane id=":hill_10_1" index="1" speed="13.89" length="14.40" shape="432.80,-1.60,7.00 447.20,-1.60,6.82"/>
    </edge>
    <edge id=":hill_12" function="internal">
        <lane id=":hill_12_0" index="0" speed="8.00" length="4.07" shape="432.80,-1.60,7.00 436.65,-1.05,7.00 436.80,-0.96,7.00"/>
    </edge>
    <edge id=":hill_16" function="internal">
        <lane id=":hill_16_0" index="0" speed="8.00" length="10.13" shape="436.80,-0.96,7.00 439.40,0.60,7.00 441.05,3.35,7.00 441.60,7.20,7.00"/>
    </edge>
    <edge id=":mill_0" function="internal">
        <lane id=":mill_0_0" index="0" speed="6.51" length="9.03" shape="198.40,7.20 198.05,4.75 197.00,3.00 195.25,1.95 192.80,1.60"/>
    </edge>
    <edge id=":mill_1" function="internal">
        <lane id=":mill_1_0" index="0" speed="11.11" length="17.60" shape="198.40,7.20 198.40,-10.40"/>
    </edge>
    <edge id=":mill_2" function="internal">
        <lane id=":mill_2_0" index="0" speed="8.00" length="4.07" shape="198.40,7.20 198.95,3.35 199.04,3.20"/>
    </edge>
    <edge id=":mill_13" function="internal">
        <lane id=":mill_13_0" index="0" speed="8.00" length="10.13" shape="199.04,3.20 200.60,0.60 203.35,-1.05 207.20,-1.60"/>
    </edge>
    <edge id=":mill_3" function="internal">
        <lane id=":mill_3_0" index="0" speed="6.51" length="9.03" shape="207.20,1.60 204.75,1.95 203.00,3.00 201.95,4.75 201.60,7.20"/>
    </edge>
    <edge id=":mill_4" function="internal">
        <lane id=":mill_4_0" index="0" speed="13.89" length="14.40" shape="207.20,1.60 192.80,1.60"/>
    </edge>
    <edge id=":mill_5" function="internal">
        <lane id=":mill_5_0" index="0" speed="8.67" length="3.71" shape="207.20,1.60 203.56,0.89"/>
    </edge>
    <edge id=":mill_14" function="internal">
        <lane id=":mill_14_0" index="0" speed="8.67" length="13.14" shape="203.56,0.89 203.35,0.85 200.60,-1.40 198.95,-5.15 198.40,-10.40"/>
    </edge>
    <edge id=":mill_6" function="internal">
        <lane id=":mill_6_0" index="0" speed="6.51" length="9.03" shape="201.60,-10.40 201.95,-7.95 203.00,-6.20 204.75,-5.15 207.20,-4.80"/>
    </edge>
    <edge id=":mill_7" function="internal">
        <lane id=":mill_7_0" index="0" speed="11.11" length="17.60" shape="201.60,-10.40 201.60,7.20"/>
    </edge>
    <edge id=":mill_8" function="internal">
        <lane id=":mill_8_0" index="0" speed="8.67" length="5.56" shape="201.60,-10.40 201.05,-5.15 200.94,-4.89"/>
    </edge>
    <edge id=":mill_15" function="internal">
        <lane id=":mill_15_0" index="0" speed="8.67" length="11.29" shape="200.94,-4.89 199.40,-1.40 196.65,0.85 192.80,1.60"/>
    </edge>
    <edge id=":mill_9" function="internal">
        <lane id=":mill_9_0" index="0" speed="6.51" length="9.03" shape="192.80,-4.80 195.25,-5.15 197.00,-6.20 198.05,-7.95 198.40,-10.40"/>
    </edge>
    <edge id=":mill_10" function="internal">
        <lane id=":mill_10_0" index="0" speed="13.89" length="14.40" shape="192.80,-4.80 207.20,-4.80"/>
        <lane id=":mill_10_1" index="1" speed="13.89" length="14.40" shape="192.80,-1.60 207.20,-1.60"/>
    </edge>
    <edge id=":mill_12" function="internal">
        <lane id=":mill_12_0" index="0" speed="8.00" length="4.07" shape="192.80,-1.60 196.65,-1.05 196.80,-0.96"/>
    </edge>
    <edge id=":mill_16" function="internal">
        <lane id=":mill_16_0" index="0" speed="8.00" length="10.13" shape="196.80,-0.96 199.40,0.60 201.05,3.35 201.60,7.20"/>
    </edge>
    <edge id=":narrows_0" function="internal">
        <lane id=":narrows_0_0" index="0" speed="11.11" length="8.00" shape="564.00,1.60,3.91 556.00,1.60,4.10"/>
    </edge>
    <edge id=":narrows_1" function="internal">
        <lane id=":narrows_1_0" index="0" speed="11.11" length="8.81" shape="556.00,-4.80,4.10 558.46,-4.30,4.05 560.00,-3.20,4.01 561.54,-2.10,3.97 564.00,-1.60,3.91"/>
    </edge>
    <edge id=":school_0" function="internal">
        <lane id=":school_0_0" index="0" speed="11.11" length="14.40" shape="707.20,1.60,1.00 692.80,1.60,1.15"/>
    </edge>
    <edge id=":school_1" function="internal">
        <lane id=":school_1_0" index="0" speed="8.00" length="4.07" shape="707.20,1.60,1.00 703.35,1.05,1.00 703.20,0.96,1.00"/>
    </edge>
    <edge id=":school_6" function="internal">
        <lane id=":school_6_0" index="0" speed="8.00" length="10.13" shape="703.20,0.96,1.00 700.60,-0.60,1.00 698.95,-3.35,1.00 698.40,-7.20,1.00"/>
    </edge>
    <edge id=":school_2" function="internal">
        <lane id=":school_2_0" index="0" speed="6.51" length="9.03" shape="701.60,-7.20,1.00 701.95,-4.75,1.00 703.00,-3.00,1.00 704.75,-1.95,1.00 707.20,-1.60,1.00"/>
    </edge>
    <edge id=":school_3" function="internal">
        <lane id=":school_3_0" index="0" speed="8.00" length="14.19" shape="701.60,-7.20,1.00 701.05,-3.35,1.04 699.40,-0.60,1.08 696.65,1.05,1.11 692.80,1.60,1.15"/>
    </edge>
    <edge id=":school_4" function="internal">
        <lane id=":school_4_0" index="0" speed="6.51" length="9.03" shape="692.80,-1.60,1.15 695.25,-1.95,1.11 697.00,-3.00,1.08 698.05,-4.75,1.04 698.40,-7.20,1.00"/>
    </edge>
    <edge id=":school_5" function="internal">
        <lane id=":school_5_0" index="0" speed="11.11" length="14.40" shape="692.80,-1.60,1.15 707.20,-1.60,1.00"/>
    </edge>

    <edge id="-hill-north" from="hill-north" to="hill" priority="1">
        <lane id="-hill-north_0" index="0" speed="11.11" length="92.80" shape="438.40,100.00,7.00 438.40,7.20,7.00"/>
    </edge>
    <edge id="-hill-south" from="hill-south" to="hill" priority="1">
        <lane id="-hill-south_0" index="0" speed="11.11" length="89.60" shape="441.60,-100.00,7.00 441.60,-10.40,7.00"/>
    </edge>
    <edge id="-main1" from="mill" to="west" priority="2">
        <lane id="-main1_0" index="0" speed="13.89" length="192.80" shape="192.80,1.60 0.00,1.60"/>
    </edge>
    <edge id="-main2" from="hill" to="mill" priority="2">
        <lane id="-main2_0" index="0" speed="13.89" length="225.71" shape="432.80,1.60,7.00 207.20,1.60"/>
    </edge>
    <edge id="-main3" from="narrows" to="hill" priority="2">
        <lane id="-main3_0" index="0" speed="13.89" length="108.83" shape="556.00,1.60,4.10 447.20,1.60,6.82"/>
    </edge>
    <edge id="-main4" from="school" to="narrows" priority="2">
        <lane id="-main4_0" index="0" speed="8.33" length="128.83" shape="692.80,1.60,1.15 564.00,1.60,3.91"/>
    </edge>
    <edge id="-main5" from="east" to="school" priority="2">
        <lane id="-main5_0" index="0" speed="13.89" length="112.80" shape="820.00,1.60,1.00 707.20,1.60,1.00"/>
    </edge>
    <edge id="-mill-north" from="mill-north" to="mill" priority="1">
        <lane id="-mill-north_0" index="0" speed="11.11" length="92.80" shape="198.40,100.00 198.40,7.20"/>
    </edge>
    <edge id="-mill-south" from="mill-south" to="mill" priority="1">
        <lane id="-mill-south_0" index="0" speed="11.11" length="89.60" shape="201.60,-100.00 201.60,-10.40"/>
    </edge>
    <edge id="-school-south" from="school-south" to="school" priority="1">
        <lane id="-school-south_0" index="0" speed="11.11" length="92.80" shape="701.60,-100.00,1.00 701.60,-7.20,1.00"/>
    </edge>
    <edge id="hill-north" from="hill" to="hill-north" priority="1">
        <lane id="hill-north_0" index="0" speed="11.11" length="92.80" shape="441.60,7.20,7.00 441.60,100.00,7.00"/>
    </edge>
    <edge id="hill-south" from="hill" to="hill-south" priority="1">
        <lane id="hill-south_0" index="0" speed="11.11" length="89.60" shape="438.40,-10.40,7.00 438.40,-100.00,7.00"/>
    </edge>
    <edge id="main1" from="west" to="mill" priority="2">
        <lane id="main1_0" index="0" speed="13.89" length="192.80" shape="0.00,-4.80 192.80,-4.80"/>
        <lane id="main1_1" index="1" speed="13.89" length="192.80" shape="0.00,-1.60 192.80,-1.60"/>
    </edge>
    <edge id="main2" from="mill" to="hill" priority="2">
        <lane id="main2_0" index="0" speed="13.89" length="225.71" shape="207.20,-4.80 432.80,-4.80,7.00"/>
        <lane id="main2_1" index="1" speed="13.89" length="225.71" shape="207.20,-1.60 432.80,-1.60,7.00"/>
    </edge>
    <edge id="main3" from="hill" to="narrows" priority="2">
        <lane id="main3_0" index="0" speed="13.89" length="108.83" shape="447.20,-4.80,6.82 556.00,-4.80,4.10"/>
        <lane id="main3_1" index="1" speed="13.89" length="108.83" shape="447.20,-1.60,6.82 556.00,-1.60,4.10"/>
    </edge>
    <edge id="main4" from="narrows" to="school" priority="2">
        <lane id="main4_0" index="0" speed="8.33" length="128.83" shape="564.00,-1.60,3.91 692.80,-1.60,1.15"/>
    </edge>
    <edge id="main5" from="school" to="east" priority="2">
        <lane id="main5_0" index="0" speed="13.89" length="112.80" shape="707.20,-1.60,1.00 820.00,-1.60,1.00"/>
    </edge>
    <edge id="mill-north" from="mill" to="mill-north" priority="1">
        <lane id="mill-north_0" index="0" speed="11.11" length="92.80" shape="201.60,7.20 201.60,100.00"/>
    </edge>
    <edge id="mill-south" from="mill" to="mill-south" priority="1">
        <lane id="mill-south_0" index="0" speed="11.11" length="89.60" shape="198.40,-10.40 198.40,-100.00"/>
    </edge>
    <edge id="school-south" from="school" to="school-south" priority="1">
        <lane id="school-south_0" index="0" speed="11.11" length="92.80" shape="698.40,-7.20,1.00 698.40,-100.00,1.00"/>
    </edge>

    <tlLogic id="hill" type="static" programID="0" offset="0">
        <phase duration="42" state="rrrGGgrrrGGGg"/>
        <phase duration="3"  state="rrryyyrrryyyy"/>
        <phase duration="42" state="GGgrrrGGgrrrr"/>
        <phase duration="3"  state="yyyrrryyyrrrr"/>
    </tlLogic>
    <tlLogic id="mill" type="static" programID="0" offset="0">
        <phase duration="42" state="rrrGGgrrrGGGg"/>
        <phase duration="3"  state="rrryyyrrryyyy"/>
        <phase duration="42" state="GGgrrrGGgrrrr"/>
        <phase duration="3"  state="yyyrrryyyrrrr"/>
    </tlLogic>
    <tlLogic id="school" type="static" programID="0" offset="0">
        <phase duration="42" state="GgrrGG"/>
        <phase duration="3"  state="yyrrGy"/>
        <phase duration="42" state="rrGGGr"/>
        <phase duration="3"  state="rryyGr"/>
    </tlLogic>

    <junction id="east" type="dead_end" x="820.00" y="0.00" z="1.00" incLanes="main5_0" intLanes="" shape="820.00,0.00,1.00 820.00,-3.20,1.00 820.00,0.00,1.00"/>
    <junction id="hill" type="traffic_light" x="440.00" y="0.00" z="7.00" incLanes="-hill-north_0 -main3_0 -hill-south_0 main2_0 main2_1" intLanes=":hill_0_0 :hill_1_0 :hill_13_0 :hill_3_0 :hill_4_0 :hill_14_0 :hill_6_0 :hill_7_0 :hill_15_0 :hill_9_0 :hill_10_0 :hill_10_1 :hill_16_0" shape="436.80,7.20,7.00 443.20,7.20,7.00 443.64,4.98,7.00 444.20,4.20,7.00 444.98,3.64,7.00 445.98,3.31,7.00 447.20,3.20,7.00 447.20,-6.40,7.00 444.98,-6.84,7.00 444.20,-7.40,7.00 443.64,-8.18,7.00 443.31,-9.18,7.00 443.20,-10.40,7.00 436.80,-10.40,7.00 436.36,-8.18,7.00 435.80,-7.40,7.00 435.02,-6.84,7.00 434.02,-6.51,7.00 432.80,-6.40,7.00 432.80,3.20,7.00 435.02,3.64,7.00 435.80,4.20,7.00 436.36,4.98,7.00 436.69,5.98,7.00">
        <request index="0"  response="0000000010000" foes="0000100010000" cont="0"/>
        <request index="1"  response="1111000110000" foes="1111100110000" cont="0"/>
        <request index="2"  response="1110110110000" foes="1110110110000" cont="1"/>
        <request index="3"  response="0000000000000" foes="1000010000000" cont="0"/>
        <request index="4"  response="0000100000100" foes="1000110000111" cont="0"/>
        <request index="5"  response="1111100000100" foes="1111110000110" cont="1"/>
        <request index="6"  response="0110000000000" foes="0110000000000" cont="0"/>
        <request index="7"  response="1110000111000" foes="1110000111100" cont="0"/>
        <request index="8"  response="1110000110011" foes="1110000110111" cont="1"/>
        <request index="9"  response="0000000000000" foes="0000000100010" cont="0"/>
        <request index="10" response="0000100000000" foes="0000111100110" cont="0"/>
        <request index="11" response="0000100000100" foes="0000111100110" cont="0"/>
        <request index="12" response="0000100011100" foes="0000110111110" cont="1"/>
    </junction>
    <junction id="hill-north" type="dead_end" x="440.00" y="100.00" z="7.00" incLanes="hill-north_0" intLanes="" shape="440.00,100.00,7.00 443.20,100.00,7.00 440.00,100.00,7.00"/>
    <junction id="hill-south" type="dead_end" x="440.00" y="-100.00" z="7.00" incLanes="hill-south_0" intLanes="" shape="440.00,-100.00,7.00 436.80,-100.00,7.00 440.00,-100.00,7.00"/>
    <junction id="mill" type="traffic_light" x="200.00" y="0.00" incLanes="-mill-north_0 -main2_0 -mill-south_0 main1_0 main1_1" intLanes=":mill_0_0 :mill_1_0 :mill_13_0 :mill_3_0 :mill_4_0 :mill_14_0 :mill_6_0 :mill_7_0 :mill_15_0 :mill_9_0 :mill_10_0 :mill_10_1 :mill_16_0" shape="196.80,7.20 203.20,7.20 203.64,4.98 204.20,4.20 204.98,3.64 205.98,3.31 207.20,3.20 207.20,-6.40 204.98,-6.84 204.20,-7.40 203.64,-8.18 203.31,-9.18 203.20,-10.40 196.80,-10.40 196.36,-8.18 195.80,-7.40 195.02,-6.84 194.02,-6.51 192.80,-6.40 192.80,3.20 195.02,3.64 195.80,4.20 196.36,4.98 196.69,5.98">
        <request index="0"  response="0000000010000" foes="0000100010000" cont="0"/>
        <request index="1"  response="1111000110000" foes="1111100110000" cont="0"/>
        <request index="2"  response="1110110110000" foes="1110110110000" cont="1"/>
        <request index="3"  response="0000000000000" foes="1000010000000" cont="0"/>
        <request index="4"  response="0000100000100" foes="1000110000111" cont="0"/>
        <request index="5"  response="1111100000100" foes="1111110000110" cont="1"/>
        <request index="6"  response="0110000000000" foes="0110000000000" cont="0"/>
        <request index="7"  response="1110000111000" foes="1110000111100" cont="0"/>
        <request index="8"  response="1110000110011" foes="1110000110111" cont="1"/>
        <request index="9"  response="0000000000000" foes="0000000100010" cont="0"/>
        <request index="10" response="0000100000000" foes="0000111100110" cont="0"/>
        <request index="11" response="0000100000100" foes="0000111100110" cont="0"/>
        <request index="12" response="0000100011100" foes="0000110111110" cont="1"/>
    </junction>
    <junction id="mill-north" type="dead_end" x="200.00" y="100.00" incLanes="mill-north_0" intLanes="" shape="200.00,100.00 203.20,100.00 200.00,100.00"/>
    <junction id="mill-south" type="dead_end" x="200.00" y="-100.00" incLanes="mill-south_0" intLanes="" shape="200.00,-100.00 196.80,-100.00 200.00,-100.00"/>
    <junction id="narrows" type="priority" x="560.00" y="0.00" z="4.00" incLanes="-main4_0 main3_0 main3_1" intLanes=":narrows_0_0 :narrows_1_0" shape="564.00,3.20,4.00 564.00,-3.20,4.00 560.97,-4.03,4.00 559.03,-5.57,4.00 557.79,-6.16,4.00 556.00,-6.40,4.00 556.00,3.20,4.00">
        <request index="0" response="00" foes="00" cont="0"/>
        <request index="1" response="00" foes="00" cont="0"/>
    </junction>
    <junction id="school" type="traffic_light" x="700.00" y="0.00" z="1.00" incLanes="-main5_0 -school-south_0 main4_0" intLanes=":school_0_0 :school_6_0 :school_2_0 :school_3_0 :school_4_0 :school_5_0" shape="707.20,3.20,1.00 707.20,-3.20,1.00 704.98,-3.64,1.00 704.20,-4.20,1.00 703.64,-4.98,1.00 703.31,-5.98,1.00 703.20,-7.20,1.00 696.80,-7.20,1.00 696.36,-4.98,1.00 695.80,-4.20,1.00 695.02,-3.64,1.00 694.02,-3.31,1.00 692.80,-3.20,1.00 692.80,3.20,1.00">
        <request index="0" response="000000" foes="001000" cont="0"/>
        <request index="1" response="110000" foes="111000" cont="1"/>
        <request index="2" response="100000" foes="100000" cont="0"/>
        <request index="3" response="100011" foes="100011" cont="0"/>
        <request index="4" response="000000" foes="000010" cont="0"/>
        <request index="5" response="000000" foes="001110" cont="0"/>
    </junction>
    <junction id="school-south" type="dead_end" x="700.00" y="-100.00" z="1.00" incLanes="school-south_0" intLanes="" shape="700.00,-100.00,1.00 696.80,-100.00,1.00 700.00,-100.00,1.00"/>
    <junction id="west" type="dead_end" x="0.00" y="0.00" incLanes="-main1_0" intLanes="" shape="0.00,0.00 0.00,3.20 0.00,0.00"/>

    <junction id=":hill_13_0" type="internal" x="439.04" y="3.20" z="6.95" incLanes=":hill_2_0 -hill-south_0" intLanes=":hill_4_0 :hill_5_0 :hill_6_0 :hill_7_0 :hill_10_0 :hill_10_1 :hill_12_0"/>
    <junction id=":hill_14_0" type="internal" x="443.56" y="0.89" z="6.86" incLanes=":hill_5_0 main2_0 main2_1" intLanes=":hill_1_0 :hill_2_0 :hill_7_0 :hill_8_0 :hill_9_0 :hill_10_0 :hill_10_1"/>
    <junction id=":hill_15_0" type="internal" x="440.94" y="-4.89" z="7.00" incLanes=":hill_8_0 -hill-north_0" intLanes=":hill_0_0 :hill_1_0 :hill_4_0 :hill_5_0 :hill_10_0 :hill_10_1 :hill_12_0"/>
    <junction id=":hill_16_0" type="internal" x="436.80" y="-0.96" z="7.00" incLanes=":hill_12_0 -main3_0" intLanes=":hill_1_0 :hill_2_0 :hill_3_0 :hill_4_0 :hill_7_0 :hill_8_0"/>
    <junction id=":mill_13_0" type="internal" x="199.04" y="3.20" incLanes=":mill_2_0 -mill-south_0" intLanes=":mill_4_0 :mill_5_0 :mill_6_0 :mill_7_0 :mill_10_0 :mill_10_1 :mill_12_0"/>
    <junction id=":mill_14_0" type="internal" x="203.56" y="0.89" incLanes=":mill_5_0 main1_0 main1_1" intLanes=":mill_1_0 :mill_2_0 :mill_7_0 :mill_8_0 :mill_9_0 :mill_10_0 :mill_10_1"/>
    <junction id=":mill_15_0" type="internal" x="200.94" y="-4.89" incLanes=":mill_8_0 -mill-north_0" intLanes=":mill_0_0 :mill_1_0 :mill_4_0 :mill_5_0 :mill_10_0 :mill_10_1 :mill_12_0"/>
    <junction id=":mill_16_0" type="internal" x="196.80" y="-0.96" incLanes=":mill_12_0 -main2_0" intLanes=":mill_1_0 :mill_2_0 :mill_3_0 :mill_4_0 :mill_7_0 :mill_8_0"/>
    <junction id=":school_6_0" type="internal" x="703.20" y="0.96" z="1.00" incLanes=":school_1_0 main4_0" intLanes=":school_3_0 :school_4_0 :school_5_0"/>

    <connection from="-hill-north" to="-main2" fromLane="0" toLane="0" via=":hill_0_0" tl="hill" linkIndex="0" dir="r" state="o"/>
    <connection from="-hill-north" to="hill-south" fromLane="0" toLane="0" via=":hill_1_0" tl="hill" linkIndex="1" dir="s" state="o"/>
    <connection from="-hill-north" to="main3" fromLane="0" toLane="1" via=":hill_2_0" tl="hill" linkIndex="2" dir="l" state="o"/>
    <connection from="-hill-south" to="main3" fromLane="0" toLane="0" via=":hill_6_0" tl="hill" linkIndex="6" dir="r" state="o"/>
    <connection from="-hill-south" to="hill-north" fromLane="0" toLane="0" via=":hill_7_0" tl="hill" linkIndex="7" dir="s" state="o"/>
    <connection from="-hill-south" to="-main2" fromLane="0" toLane="0" via=":hill_8_0" tl="hill" linkIndex="8" dir="l" state="o"/>
    <connection from="-main2" to="mill-north" fromLane="0" toLane="0" via=":mill_3_0" tl="mill" linkIndex="3" dir="r" state="O"/>
    <connection from="-main2" to="-main1" fromLane="0" toLane="0" via=":mill_4_0" tl="mill" linkIndex="4" dir="s" state="O"/>
    <connection from="-main2" to="mill-south" fromLane="0" toLane="0" via=":mill_5_0" tl="mill" linkIndex="5" dir="l" state="o"/>
    <connection from="-main3" to="hill-north" fromLane="0" toLane="0" via=":hill_3_0" tl="hill" linkIndex="3" dir="r" state="O"/>
    <connection from="-main3" to="-main2" fromLane="0" toLane="0" via=":hill_4_0" tl="hill" linkIndex="4" dir="s" state="O"/>
    <connection from="-main3" to="hill-south" fromLane="0" toLane="0" via=":hill_5_0" tl="hill" linkIndex="5" dir="l" state="o"/>
    <connection from="-main4" to="-main3" fromLane="0" toLane="0" via=":narrows_0_0" dir="s" state="M"/>
    <connection from="-main5" to="-main4" fromLane="0" toLane="0" via=":school_0_0" tl="school" linkIndex="0" dir="s" state="O"/>
    <connection from="-main5" to="school-south" fromLane="0" toLane="0" via=":school_1_0" tl="school" linkIndex="1" dir="l" state="o"/>
    <connection from="-mill-north" to="-main1" fromLane="0" toLane="0" via=":mill_0_0" tl="mill" linkIndex="0" dir="r" state="o"/>
    <connection from="-mill-north" to="mill-south" fromLane="0" toLane="0" via=":mill_1_0" tl="mill" linkIndex="1" dir="s" state="o"/>
    <connection from="-mill-north" to="main2" fromLane="0" toLane="1" via=":mill_2_0" tl="mill" linkIndex="2" dir="l" state="o"/>
    <connection from="-mill-south" to="main2" fromLane="0" toLane="0" via=":mill_6_0" tl="mill" linkIndex="6" dir="r" state="o"/>
    <connection from="-mill-south" to="mill-north" fromLane="0" toLane="0" via=":mill_7_0" tl="mill" linkIndex="7" dir="s" state="o"/>
    <connection from="-mill-south" to="-main1" fromLane="0" toLane="0" via=":mill_8_0" tl="mill" linkIndex="8" dir="l" state="o"/>
    <connection from="-school-south" to="main5" fromLane="0" toLane="0" via=":school_2_0" tl="school" linkIndex="2" dir="r" state="o"/>
    <connection from="-school-south" to="-main4" fromLane="0" toLane="0" via=":school_3_0" tl="school" linkIndex="3" dir="l" state="o"/>
    <connection from="main1" to="mill-south" fromLane="0" toLane="0" via=":mill_9_0" tl="mill" linkIndex="9" dir="r" state="O"/>
    <connection from="main1" to="main2" fromLane="0" toLane="0" via=":mill_10_0" tl="mill" linkIndex="10" dir="s" state="O"/>
    <connection from="main1" to="main2" fromLane="1" toLane="1" via=":mill_10_1" tl="mill" linkIndex="11" dir="s" state="O"/>
    <connection from="main1" to="mill-north" fromLane="1" toLane="0" via=":mill_12_0" tl="mill" linkIndex="12" dir="l" state="o"/>
    <connection from="main2" to="hill-south" fromLane="0" toLane="0" via=":hill_9_0" tl="hill" linkIndex="9" dir="r" state="O"/>
    <connection from="main2" to="main3" fromLane="0" toLane="0" via=":hill_10_0" tl="hill" linkIndex="10" dir="s" state="O"/>
    <connection from="main2" to="main3" fromLane="1" toLane="1" via=":hill_10_1" tl="hill" linkIndex="11" dir="s" state="O"/>
    <connection from="main2" to="hill-north" fromLane="1" toLane="0" via=":hill_12_0" tl="hill" linkIndex="12" dir="l" state="o"/>
    <connection from="main3" to="main4" fromLane="0" toLane="0" via=":narrows_1_0" dir="s" state="M"/>
    <connection from="main4" to="school-south" fromLane="0" toLane="0" via=":school_4_0" tl="school" linkIndex="4" dir="r" state="O"/>
    <connection from="main4" to="main5" fromLane="0" toLane="0" via=":school_5_0" tl="school" linkIndex="5" dir="s" state="O"/>

    <connection from=":hill_0" to="-main2" fromLane="0" toLane="0" dir="r" state="M"/>
    <connection from=":hill_1" to="hill-south" fromLane="0" toLane="0" dir="s" state="M"/>
    <connection from=":hill_2" to="main3" fromLane="0" toLane="1" via=":hill_13_0" dir="l" state="m"/>
    <connection from=":hill_13" to="main3" fromLane="0" toLane="1" dir="l" state="M"/>
    <connection from=":hill_3" to="hill-north" fromLane="0" toLane="0" dir="r" state="M"/>
    <connection from=":hill_4" to="-main2" fromLane="0" toLane="0" dir="s" state="M"/>
    <connection from=":hill_5" to="hill-south" fromLane="0" toLane="0" via=":hill_14_0" dir="l" state="m"/>
    <connection from=":hill_14" to="hill-south" fromLane="0" toLane="0" dir="l" state="M"/>
    <connection from=":hill_6" to="main3" fromLane="0" toLane="0" dir="r" state="M"/>
    <connection from=":hill_7" to="hill-north" fromLane="0" toLane="0" dir="s" state="M"/>
    <connection from=":hill_8" to="-main2" fromLane="0" toLane="0" via=":hill_15_0" dir="l" state="m"/>
    <connection from=":hill_15" to="-main2" fromLane="0" toLane="0" dir="l" state="M"/>
    <connection from=":hill_9" to="hill-south" fromLane="0" toLane="0" dir="r" state="M"/>
    <connection from=":hill_10" to="main3" fromLane="0" toLane="0" dir="s" state="M"/>
    <connection from=":hill_10" to="main3" fromLane="1" toLane="1" dir="s" state="M"/>
    <connection from=":hill_12" to="hill-north" fromLane="0" toLane="0" via=":hill_16_0" dir="l" state="m"/>
    <connection from=":hill_16" to="hill-north" fromLane="0" toLane="0" dir="l" state="M"/>
    <connection from=":mill_0" to="-main1" fromLane="0" toLane="0" dir="r" state="M"/>
    <connection from=":mill_1" to="mill-south" fromLane="0" toLane="0" dir="s" state="M"/>
    <connection from=":mill_2" to="main2" fromLane="0" toLane="1" via=":mill_13_0" dir="l" state="m"/>
    <connection from=":mill_13" to="main2" fromLane="0" toLane="1" dir="l" state="M"/>
    <connection from=":mill_3" to="mill-north" fromLane="0" toLane="0" dir="r" state="M"/>
    <connection from=":mill_4" to="-main1" fromLane="0" toLane="0" dir="s" state="M"/>
    <connection from=":mill_5" to="mill-south" fromLane="0" toLane="0" via=":mill_14_0" dir="l" state="m"/>
    <connection from=":mill_14" to="mill-south" fromLane="0" toLane="0" dir="l" state="M"/>
    <connection from=":mill_6" to="main2" fromLane="0" toLane="0" dir="r" state="M"/>
    <connection from=":mill_7" to="mill-north" fromLane="0" toLane="0" dir="s" state="M"/>
    <connection from=":mill_8" to="-main1" fromLane="0" toLane="0" via=":mill_15_0" dir="l" state="m"/>
    <connection from=":mill_15" to="-main1" fromLane="0" toLane="0" dir="l" state="M"/>
    <connection from=":mill_9" to="mill-south" fromLane="0" toLane="0" dir="r" state="M"/>
    <connection from=":mill_10" to="main2" fromLane="0" toLane="0" dir="s" state="M"/>
    <connection from=":mill_10" to="main2" fromLane="1" toLane="1" dir="s" state="M"/>
    <connection from=":mill_12" to="mill-north" fromLane="0" toLane="0" via=":mill_16_0" dir="l" state="m"/>
    <connection from=":mill_16" to="mill-north" fromLane="0" toLane="0" dir="l" state="M"/>
    <connection from=":narrows_0" to="-main3" fromLane="0" toLane="0" dir="s" state="M"/>
    <connection from=":narrows_1" to="main4" fromLane="0" toLane="0" dir="s" state="M"/>
    <connection from=":school_0" to="-main4" fromLane="0" toLane="0" dir="s" state="M"/>
    <connection from=":school_1" to="school-south" fromLane="0" toLane="0" via=":school_6_0" dir="l" state="m"/>
    <connection from=":school_6" to="school-south" fromLane="0" toLane="0" dir="l" state="M"/>
    <connection from=":school_2" to="main5" fromLane="0" toLane="0" dir="r" state="M"/>
    <connection from=":school_3" to="-main4" fromLane="0" toLane="0" dir="l" state="M"/>
    <connection from=":school_4" to="school-south" fromLane="0" toLane="0" dir="r" state="M"/>
    <connection from=":school_5" to="main5" fromLane="0" toLane="0" dir="s" state="M"/>

</net>
