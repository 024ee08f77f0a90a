"""Small FMUs with the quirks of real exporters.

Unless a quirk says otherwise, each is

    x1' = u - a x1,   x2' = k x1 - x2 / 2,   y = 2 x2 + u / 2,   x(0) = (1, 0),   a = k = 1.

    awkward("crashes")                        # once the time passes the parameter t_fail
    awkward("fails", interfaces="cs")         # returns an error then, and logs "the pump ran dry"
    exported_by("JModelica")

The quirks are listed at the top of awkward.c.
"""

import zipfile
from pathlib import Path

import fmpy

from fmu_observers.common.cache import cached_file, digest
from fmu_observers.runtime.compiler import compile_library
from fmu_observers.runtime.sources import fmi_headers

HERE = Path(__file__).parent
SUFFIX = fmpy.sharedLibraryExtension
SAVES = 'canGetAndSetFMUstate="true"'
DERIVATIVES = 'providesDirectionalDerivative="true"'

# How each tool's Co-Simulation FMUs were seen to behave: quirks, then keywords of `awkward`.
EXPORTERS = {
    "Dymola": ("wipes_all_writes strict_clock noisy", {"flags": SAVES}),
    "OpenModelica": ("wipes_all_writes euler bad_state", {"flags": SAVES}),
    "JModelica": ("ignores_writes wipes_early_writes", {}),
    "Simulink": (
        "ignores_writes wipes_all_writes zero_start once",
        {"lists_states": False, "flags": 'canBeInstantiatedOnlyOncePerProcess="true"'},
    ),
    "20-sim": ("bad_reset own_clock", {"lists_states": False}),
}

_XML = """<?xml version="1.0" encoding="UTF-8"?>
<fmiModelDescription fmiVersion="2.0" modelName="Awkward" guid=" {quirks} " generationTool="{tool}"
    variableNamingConvention="structured" numberOfEventIndicators="{indicators}">
  {interfaces}
  <TypeDefinitions>
    <SimpleType name="Level"><Real unit="m" {bounds}/></SimpleType>
    <SimpleType name="Pumps">
      <Enumeration><Item name="single" value="1"/><Item name="twin" value="2"/></Enumeration>
    </SimpleType>
  </TypeDefinitions>
  {experiment}
  <ModelVariables>
    {variables}
  </ModelVariables>
  <ModelStructure><Outputs><Unknown index="6"/></Outputs>{derivatives}</ModelStructure>
</fmiModelDescription>
"""
_DISCRETE_INPUT = 'causality="input" variability="discrete"'
_FIXED = 'causality="parameter" variability="fixed"'
_VARIABLES = [
    ("x1", 0, 'initial="exact"', 'Real declaredType="Level" start="1"'),
    ("x2", 1, 'initial="exact"', 'Real start="0"'),
    ("der(x1)", 2, "", 'Real derivative="1"'),
    ("der(x2)", 3, "", 'Real derivative="2"'),
    ("u", 4, 'causality="input"', 'Real start="0"'),
    ("y", 5, 'causality="output"', "Real"),
    ("k", 6, 'causality="parameter" variability="tunable"', 'Real start="1" min="0"'),
    ("a", 7, _FIXED, 'Real start="1"'),
    ("t_fail", 8, _FIXED, 'Real start="1e30"'),
    ("tank.level", 0, "", "Real"),
    ("'feed &amp; bleed'.q[3]", 4, "", "Real"),
    ("limit", 10, 'causality="calculatedParameter" variability="fixed"', "Real"),
    ("pumps", 1, _FIXED, 'Enumeration declaredType="Pumps" start="1"'),
    ("valve", 0, _FIXED, 'String start="open"'),
]
_OPTIONAL = {
    "switches": [
        ("gear", 0, _DISCRETE_INPUT, 'Integer start="1"'),
        ("enabled", 0, _DISCRETE_INPUT, 'Boolean start="true"'),
    ],
    "relay": [("on", 1, 'variability="discrete"', "Boolean")],
    "counter": [("events", 2, 'variability="discrete"', "Integer")],
    "usage": [
        (name, reference, 'causality="calculatedParameter" variability="tunable"', "Integer")
        for name, reference in (("instances", 3), ("resets", 4))
    ],
    "clock": [("time", 9, 'causality="independent"', 'Real unit="min"')],
}

ARRAYS_XML = """<?xml version="1.0" encoding="UTF-8"?>
<fmiModelDescription fmiVersion="3.0" modelName="Arrays" instantiationToken="arrays">
  <ModelExchange modelIdentifier="arrays"/>
  <CoSimulation modelIdentifier="arrays" canHandleVariableCommunicationStepSize="true"/>
  <ModelVariables>
    <Float64 name="time" valueReference="0" causality="independent"/>
    <Float64 name="x" valueReference="1" initial="exact" start="1 0">
      <Dimension valueReference="8"/><Alias name="levels"/>
    </Float64>
    <Float64 name="der(x)" valueReference="2" derivative="1"><Dimension start="2"/></Float64>
    <Float64 name="A" valueReference="3" causality="parameter" start="-1 0 1 -0.5">
      <Dimension start="2"/><Dimension start="2"/>
    </Float64>
    <Float32 name="u" valueReference="4" causality="input" start="0">
      <Dimension start="2"/>
    </Float32>
    <Float32 name="y" valueReference="5" causality="output"/>
    <UInt8 name="gear" valueReference="6" causality="input" start="1"/>
    <Boolean name="enabled" valueReference="7" causality="input" start="true"/>
    <UInt64 name="n" valueReference="8" causality="structuralParameter" start="2"/>
  </ModelVariables>
  <ModelStructure>
    <Output valueReference="5"/><ContinuousStateDerivative valueReference="2"/>
  </ModelStructure>
</fmiModelDescription>
"""


def binary(name):
    source = HERE / f"{name}.c"
    flags = ["-DFMI2_OVERRIDE_FUNCTION_PREFIX", "-O1"]
    return cached_file(
        digest(source.read_bytes()),
        name + SUFFIX,
        lambda path: compile_library([source], path, include_dirs=[fmi_headers()], flags=flags),
    ).read_bytes()


def zipped(members):
    """A cached archive of names and contents."""

    def write(path):
        with zipfile.ZipFile(path, "w") as archive:
            for name, content in members.items():
                archive.writestr(zipfile.ZipInfo(name), content)

    return cached_file(digest(*members, *members.values()), "awkward.fmu", write)


def description(
    quirks="",
    *,
    interfaces="me cs",
    flags="",
    tool="",
    lists_states=True,
    shows=(),
    needs=None,
    stop=None,
):
    """modelDescription.xml.

    Args:
        flags: further attributes of each interface.
        shows: groups of further variables, from `_OPTIONAL`.
        needs: the declared dependencies of der(x2).
        stop: the end of the default experiment.
    """
    words = quirks.split()
    sources = '<SourceFiles><File name="awkward.c"/></SourceFiles>'
    varies = "false" if "fixed_step" in words else "true"
    variable_step = f'canHandleVariableCommunicationStepSize="{varies}"'
    elements = {
        "me": f'<ModelExchange modelIdentifier="awkward" {flags}>{sources}</ModelExchange>',
        "cs": f'<CoSimulation modelIdentifier="awkward" {variable_step} {flags}/>',
    }
    groups = [*shows, *(["relay"] if "relay" in words else [])]
    variables = _VARIABLES + [variable for group in groups for variable in _OPTIONAL[group]]
    dependencies = "" if needs is None else f'dependencies="{needs}"'
    derivatives = f'<Unknown index="3" dependencies="1 5"/><Unknown index="4" {dependencies}/>'
    if "bounce" in words:
        derivatives = '<Unknown index="3"/><Unknown index="4"/>'
    experiment = 'stepSize="0.05" ' * ("fixed_step" in words) + f'stopTime="{stop}"' * bool(stop)
    return _XML.format(
        quirks=quirks,
        tool=tool,
        indicators=int("relay" in words or "bounce" in words),
        interfaces="".join(elements[kind] for kind in interfaces.split()),
        bounds='min="0"' if "root" in quirks else "",
        experiment=f"<DefaultExperiment {experiment}/>",
        variables="\n    ".join(
            f'<ScalarVariable name="{name}" valueReference="{reference}" {about}><{value}/>'
            "</ScalarVariable>"
            for name, reference, about, value in variables
        ),
        derivatives=f"<Derivatives>{derivatives}</Derivatives>" if lists_states else "",
    )


def awkward(quirks="", **options):
    """The path of a cached FMI 2 FMU with those quirks; `options` go to `description`."""
    return zipped(
        {
            "modelDescription.xml": description(quirks, **options),
            f"binaries/{fmpy.platform}/awkward{SUFFIX}": binary("awkward"),
        }
    )


def exported_by(tool, **options):
    quirks, usual = EXPORTERS[tool]
    return awkward(quirks, **{"interfaces": "cs", "tool": tool, **usual, **options})


def arrays():
    """The same plant in FMI 3: x' = A x + u, with Float32 inputs and output."""
    return zipped(
        {
            "modelDescription.xml": ARRAYS_XML,
            f"binaries/{fmpy.platform_tuple}/arrays{SUFFIX}": binary("arrays"),
        }
    )
