<?xml version="1.0" encoding="UTF-8"?>
<fmiModelDescription fmiVersion="2.0" modelName="vehicle" guid="vil-example-vehicle">
  <CoSimulation modelIdentifier="vehicle" canHandleVariableCommunicationStepSize="false"/>
  <DefaultExperiment stepSize="0.01"/>
  <ModelVariables>
    <ScalarVariable name="drag_area_m2" valueReference="0" causality="parameter" variability="fixed"><Real start="0.8" min="0"/></ScalarVariable>
    <ScalarVariable name="lag_s" valueReference="1" causality="parameter" variability="fixed"><Real start="0.3" min="0.01"/></ScalarVariable>
    <ScalarVariable name="delay_s" valueReference="2" causality="parameter" variability="fixed"><Real start="0" min="0" max="0"/></ScalarVariable>
    <ScalarVariable name="start_speed_mps" valueReference="3" causality="parameter" variability="fixed"><Real start="0"/></ScalarVariable>
    <ScalarVariable name="mass_kg" valueReference="4" causality="input"><Real start="2000"/></ScalarVariable>
    <ScalarVariable name="slope" valueReference="5" causality="input"><Real start="0"/></ScalarVariable>
    <ScalarVariable name="accel_cmd_mps2" valueReference="6" causality="input"><Real start="0"/></ScalarVariable>
    <ScalarVariable name="position_m" valueReference="7" causality="output"><Real/></ScalarVariable>
    <ScalarVariable name="speed_mps" valueReference="8" causality="output"><Real/></ScalarVariable>
    <ScalarVariable name="battery_power_w" valueReference="9" causality="output"><Real/></ScalarVariable>
    <ScalarVariable name="actuator_mps2" valueReference="10" causality="output"><Real/></ScalarVariable>
  </ModelVariables>
  <ModelStructure>
    <Outputs><Unknown index="8"/><Unknown index="9"/><Unknown index="10"/><Unknown index="11"/></Outputs>
    <InitialUnknowns><Unknown index="8"/><Unknown index="9"/><Unknown index="10"/><Unknown index="11"/></InitialUnknowns>
  </ModelStructure>
</fmiModelDescription>
