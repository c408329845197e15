<routes>
    <vType id="car" length="4.5" minGap="2" speedDev="0.1"/>
    <vType id="bus" vClass="bus"/>
    <flow id="east" type="car" from="main1" to="main5" begin="0" end="1800" probability="0.092" departLane="best" departSpeed="max"/>
    <flow id="east-to-mill" type="car" from="main1" to="mill-south" begin="0" end="1800" probability="0.017" departLane="best" departSpeed="max"/>
    <flow id="east-to-hill" type="car" from="main1" to="hill-north" begin="0" end="1800" probability="0.017" departLane="best" departSpeed="max"/>
    <flow id="west" type="car" from="-main5" to="-main1" begin="0" end="1800" probability="0.083" departLane="best" departSpeed="max"/>
    <flow id="west-to-hill" type="car" from="-main5" to="hill-north" begin="0" end="1800" probability="0.011" departLane="best" departSpeed="max"/>
    <flow id="mill-across" type="car" from="-mill-north" to="mill-south" begin="0" end="1800" probability="0.033" departLane="best" departSpeed="max"/>
    <flow id="mill-east" type="car" from="-mill-south" to="main5" begin="0" end="1800" probability="0.019" departLane="best" departSpeed="max"/>
    <flow id="hill-across" type="car" from="-hill-south" to="hill-north" begin="0" end="1800" probability="0.072" departLane="best" departSpeed="max"/>
    <flow id="hill-back" type="car" from="-hill-north" to="hill-south" begin="0" end="1800" probability="0.056" departLane="best" departSpeed="max"/>
    <flow id="hill-to-school" type="car" from="-hill-north" to="school-south" begin="0" end="1800" probability="0.014" departLane="best" departSpeed="max"/>
    <flow id="school-west" type="car" from="-school-south" to="-main1" begin="0" end="1800" probability="0.017" departLane="best" departSpeed="max"/>
    <flow id="bus" type="bus" from="main1" to="main5" begin="0" end="1800" period="300"/>
</routes>
