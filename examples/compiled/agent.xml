<?xml version="1.0" encoding="UTF-8"?>
<fmiModelDescription fmiVersion="2.0" modelName="agent" guid="vil-example-agent">
  <CoSimulation modelIdentifier="agent" canHandleVariableCommunicationStepSize="true"/>
  <DefaultExperiment stepSize="0.1"/>
  <ModelVariables>
    <ScalarVariable name="cruise_mps" valueReference="0" causality="parameter" variability="fixed"><Real start="10" min="1"/></ScalarVariable>
    <ScalarVariable name="speed_limit_mps" valueReference="1" causality="input"><Real start="0"/></ScalarVariable>
    <ScalarVariable name="gps_bound_m" valueReference="2" causality="input"><Real start="0"/></ScalarVariable>
    <ScalarVariable name="time_s" valueReference="3" causality="input"><Real start="0"/></ScalarVariable>
    <ScalarVariable name="position_m" valueReference="4" causality="input"><Real start="0"/></ScalarVariable>
    <ScalarVariable name="speed_mps" valueReference="5" causality="input"><Real start="0"/></ScalarVariable>
    <ScalarVariable name="lead_gap_m" valueReference="6" causality="input"><Real start="0"/></ScalarVariable>
    <ScalarVariable name="light_at_m" valueReference="7" causality="input"><Real start="0"/></ScalarVariable>
    <ScalarVariable name="light_phase" valueReference="8" causality="input"><Real start="0"/></ScalarVariable>
    <ScalarVariable name="light_min_end_s" valueReference="9" causality="input"><Real start="0"/></ScalarVariable>
    <ScalarVariable name="accel_mps2" valueReference="10" causality="output"><Real/></ScalarVariable>
    <ScalarVariable name="wanted_mps" valueReference="11" causality="output"><Real/></ScalarVariable>
  </ModelVariables>
  <ModelStructure>
    <Outputs><Unknown index="11"/><Unknown index="12"/></Outputs>
    <InitialUnknowns><Unknown index="11"/><Unknown index="12"/></InitialUnknowns>
  </ModelStructure>
</fmiModelDescription>
