<additional>
    <tlLogic id="mill" type="static" programID="street" offset="0">
        <phase duration="34" state="rrrGGgrrrGGGg"/>
        <phase duration="3" state="rrryyyrrryyyy"/>
        <phase duration="2" state="rrrrrrrrrrrrr"/>
        <phase duration="26" state="GGgrrrGGgrrrr"/>
        <phase duration="3" state="yyyrrryyyrrrr"/>
        <phase duration="2" state="rrrrrrrrrrrrr"/>
    </tlLogic>
    <tlLogic id="hill" type="actuated" programID="street" offset="0">
        <phase duration="30" state="rrrGGgrrrGGGg" minDur="20" maxDur="45"/>
        <phase duration="3" state="rrryyyrrryyyy"/>
        <phase duration="2" state="rrrrrrrrrrrrr"/>
        <phase duration="20" state="GGgrrrGGgrrrr" minDur="12" maxDur="30"/>
        <phase duration="3" state="yyyrrryyyrrrr"/>
        <phase duration="2" state="rrrrrrrrrrrrr"/>
    </tlLogic>
    <tlLogic id="school" type="static" programID="street" offset="10">
        <phase duration="38" state="GgrrGG"/>
        <phase duration="3" state="yyrryy"/>
        <phase duration="2" state="rrrrrr"/>
        <phase duration="22" state="rrGGrr"/>
        <phase duration="3" state="rryyrr"/>
        <phase duration="2" state="rrrrrr"/>
    </tlLogic>
</additional>
