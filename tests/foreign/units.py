"""Packs the binary of unit.c as FMUs with any variables."""

import re
import subprocess
import zipfile
from pathlib import Path

import fmpy

SOURCE = Path(__file__).with_name("unit.c")
GAIN, TARGET, FAULT, FIXED_STEP, SPEED, ACCEL, CLOCK, FIRST_SPEED, OWN_SPEED, COMMAND, ECHOED = range(11)
FAULTS = {name: number for number, name in enumerate(["crash", "hang", "fail", "quit", "refuse", "reverse"], 1)}
COMMON = [("fault", "parameter", "Integer", FAULT, 0), ("fixed_s", "parameter", "Real", FIXED_STEP, 0)]
AGENT = [
    ("ctrl.gain", "parameter", "Real", GAIN, 0.5),
    ("target_mps", "parameter", "Integer", TARGET, 5),
    *COMMON,
    ("speed_mps", "input", "Real", SPEED, 0),
    ("accel_mps2", "output", "Real", ACCEL, None),
]
PLANT = [
    *COMMON,
    ("accel_cmd_mps2", "input", "Real", COMMAND, 0),
    ("speed_mps", "output", "Real", OWN_SPEED, None),
]
_IN_FMI3 = {"Real": "Float64", "Integer": "Int32"}


def compiled(folder):
    """FMPy asks for every function of the standard, so those that unit.c lacks do nothing."""
    wanted = {name for kind in (fmpy.fmi2.FMU2Slave, fmpy.fmi3.FMU3Slave) for name in dir(kind)}
    rest = [
        f"__attribute__((weak)) int {name}() {{ return 0; }}" for name in wanted if re.match(r"fmi\d", name)
    ]
    (folder / "rest.c").write_text("\n".join(rest))
    subprocess.run(["cc", "-shared", "-fPIC", SOURCE, "rest.c", "-o", "unit.so", "-lm"], cwd=folder, check=True)
    return (folder / "unit.so").read_bytes()


def echoes(inputs):
    """Variables by which each of these inputs, given with its type, comes back as the note `saw_NAME`."""
    for place, (name, kind) in enumerate(inputs.items(), ECHOED):
        yield name, "input", kind, place, 0
        yield f"saw_{name}", "output", kind, place, None


def pack(path, binary, version=2, variables=AGENT, step_s=None, fixed=False, kind="CoSimulation", files=None):
    """`files` replaces the binary for this platform."""
    variable = "" if fixed else 'canHandleVariableCommunicationStepSize="true"'
    modes = '<Item name="glide" value="1"/><Item name="brake" value="2"/>'
    types = {
        2: f'<SimpleType name="Mode"><Enumeration>{modes}</Enumeration></SimpleType>',
        3: f'<EnumerationType name="Mode">{modes}</EnumerationType>',
    }
    description = f"""<fmiModelDescription fmiVersion="{version}.0" guid="1" instantiationToken="1">
        <{kind} modelIdentifier="unit" {variable}/><TypeDefinitions>{types[version]}</TypeDefinitions>
        {f'<DefaultExperiment stepSize="{step_s}"/>' if step_s else ""}
        <ModelVariables>{"".join(_variable(version, *each) for each in variables)}</ModelVariables>
        <ModelStructure/></fmiModelDescription>"""
    here = fmpy.platform if version == 2 else fmpy.platform_tuple
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("modelDescription.xml", description)
        for name, content in (files or {f"binaries/{here}/unit{fmpy.sharedLibraryExtension}": binary}).items():
            archive.writestr(name, content)
    return str(path)


def _variable(version, name, causality, kind, reference, start):
    variability = "fixed" if causality == "parameter" else "discrete"
    outer = f'name="{name}" valueReference="{reference}" causality="{causality}" variability="{variability}"'
    inner = ("" if start is None else f'start="{start}"') + ' declaredType="Mode"' * (kind == "Enumeration")
    if version == 2:
        return f"<ScalarVariable {outer}><{kind} {inner}/></ScalarVariable>"
    return f"<{_IN_FMI3.get(kind, kind)} {outer} {inner}/>"
