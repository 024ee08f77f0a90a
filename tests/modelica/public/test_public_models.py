"""Models that engineers have published, each against something that our compiler had no part in."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import fmu_observers as fo
from tests.modelica.public import references as scipy
from tests.modelica.public.checkouts import checkout

pytestmark = pytest.mark.filterwarnings("ignore::fmu_observers.ObserverWarning")

BOOK = "ModelicaBook/ModelicaByExample"
LIBRARY = "ModelicaStandardLibrary/Modelica"
JMODELICA = "JModelica/Python/src/pyjmi/examples/files"
EXAMPLES = f"{JMODELICA}/JMExamples.mo"
OPENMODELICA = "OpenModelica-testsuite"
FLATTENING = f"{OPENMODELICA}/flattening/modelica"
VOLUMES = f"{OPENMODELICA}/simulation/libraries/3rdParty/DrModelica/DrModelicaForTesting.mo"
TANKS = "TwoTankProblem/TwoTankProblem/Modelica/TwoTankProblem"
CHEMSIM = "OMChemSim/Simulator"

# The path, the model, the last time, the reference, and perhaps inputs.
WRITTEN_AGAIN = [
    (BOOK, "BasicEquations.CoolingExample.NewtonCoolingWithTypes", 1, scipy.cooling),
    (BOOK, "ArrayEquations.ChemicalReactions.Reactions_EnumMatrix", 10, scipy.reactions),
    (BOOK, "ArrayEquations.HeatTransfer.Rod_ForLoop", 0.2, scipy.rod),
    (BOOK, "BasicEquations.RotationalSMD.SecondOrderSystem", 5, scipy.two_inertias),
    (BOOK, "DiscreteBehavior.Hysteresis.HysteresisControl", 3, scipy.hysteresis),
    (BOOK, "DiscreteBehavior.SpeedMeasurement.SampleAndHold", 4.9, scipy.sampled_speed),
    (BOOK, "Components.HeatTransfer.Examples.ComplexNetwork", 1, scipy.heat_network),
    (BOOK, "Components.BlockDiagrams.Examples.MultiDomainControl", 0.2, scipy.proportional_heater),
    (BOOK, "Subsystems.HeatTransfer.Examples.TenSegmentRod", 1, scipy.segmented_rod),
    (BOOK, "Functions.Interpolation.IntegrateInterpolatedVector", 7, scipy.triangle),
    (LIBRARY, "Thermal.HeatTransfer.Examples.Motor", 7200, scipy.motor),
    (LIBRARY, "Electrical.Analog.Examples.ChuaCircuit", 1000, scipy.chua),
    (EXAMPLES, "CSTR.Examples.CSTRconst", 100, scipy.cooled_reactor("cSTR.", 259)),
    (EXAMPLES, "CSTR.CSTR", 100, scipy.cooled_reactor("", 280), {"Tc": 280}),
    (EXAMPLES, "Distillation.Distillation1", 1000, scipy.column(24 / 360, 3.7)),
    (EXAMPLES, "Distillation2", 7200, scipy.column(24 / 3600, 2.7, scipy.wilson_volatility)),
    (
        EXAMPLES,
        "QuadrupleTank.QuadrupleTank",
        100,
        scipy.four_tanks(
            [0.028, 0.028, 0.032, 0.032],
            [7.1e-5, 7.1e-5, 5.7e-5, 5.7e-5],
            3e-5 * np.array([0.25 * 3.33, 0.35 * 3.35, 0.75 * 3.35, 0.65 * 3.33]),
            [8.2444, 19.0163, 4.3146, 8.8065],
        ),
    ),
    (EXAMPLES, "DoubleTank.DoubleTank", 50, scipy.double_tank, {"u": 0.2}),
    (
        f"{JMODELICA}/QuadTankPack.mo",
        "QuadTank",
        100,
        scipy.four_tanks(
            4.9e-4,
            3e-6,
            0.56e-6 * np.array([0.3 * 2, 0.3 * 3, 0.7 * 3, 0.7 * 2]),
            [0.04102638, 0.06607553, 0.00393984, 0.00556818],
        ),
        {"u1": 2, "u2": 3},
    ),
    (f"{JMODELICA}/DISTLib.mo", "Binary_Dist", 100, scipy.column(0.4, 1)),
    (f"{JMODELICA}/CSTRLib.mo", "Two_CSTRs_Series", 5, scipy.two_reactors),
    (f"{JMODELICA}/CSTRLib.mo", "SimulationExperiment", 5, scipy.stepped_reactors),
    (f"{JMODELICA}/Robertson.mo", None, 400, scipy.robertson),
    (
        f"{FLATTENING}/algorithms-functions/FlatTank.mo",
        None,
        250,
        scipy.controlled_tanks("h", [1], [0.25]),
    ),
    (
        f"{FLATTENING}/connectors/TanksConnectedPI.mo",
        None,
        400,
        scipy.controlled_tanks("tank1.h tank2.h", [1, 1.3], [0.25, 0.4]),
    ),
    (f"{FLATTENING}/connectors/TankHybridPI.mo", None, 250, scipy.sampled_tank),
    (VOLUMES, "BasicVolume1", 1, scipy.closed_volume),
    (VOLUMES, "BasicVolume2", 10, scipy.filled_volume),
    (VOLUMES, "BasicVolume3", 10, scipy.adiabatic_volume),
    ("BPL_light_test/br13.mo", "Batch", 5, scipy.batch),
    (TANKS, "TwoTankOpenLoop", 100, scipy.open_tanks),
    (TANKS, "SingleTankControl", 100, scipy.pi_tank),
    (TANKS, "TwoTankClosedLoopWithK2HysteresisControl", 150, scipy.cascade_with_relay),
    (CHEMSIM, "Examples.Flash.FlashSimulation", 1, scipy.benzene_toluene_flash),
]
WITH_PUBLISHED_RESULTS = [
    ("Thermal.HeatTransfer.Examples.TwoMasses", 1),
    ("Thermal.FluidHeatFlow.Examples.SimpleCooling", 1),
    ("Electrical.Analog.Examples.CauerLowPassAnalog", 60),
    ("Blocks.Examples.PID_Controller", 4),
]
REFUSED = [
    ("WasteWater/WasteWater", "ASM1.Examples.SmallPlant", "table has 20,175 numbers"),
    (BOOK, "ArrayEquations.HeatTransfer.Rod_VectorNotation", "34:37: 'i' is not declared"),
    (LIBRARY, "Fluid.Examples.Tanks.ThreeTanks", "components of Modelica.Fluid"),
    (f"{OPENMODELICA}/openmodelica/cppruntime/fmu/modelExchange/2.0/CSTR.mo", None, "clocked"),
    (
        f"{OPENMODELICA}/openmodelica/cruntime/optimization/benchmark/DrumBoiler.mo",
        "DrumBoiler",
        "components of Modelica.Fluid",
    ),
    (
        "ADM1/ADM1_Pilot Plant.mo",
        "ADM1.BlockLibrary.Digester",
        "Nothing is connected to FeedMix_In",
    ),
]


def load(path, name):
    repository, _, inside = path.partition("/")
    libraries = [checkout("ModelicaStandardLibrary")]
    return fo.load(checkout(repository) / inside, model_name=name, libraries=libraries)


def run(path, name, stop, outputs=("*",), values=None, rows=10):
    with load(path, name) as model:
        return fo.simulate(model, stop, stop / rows, outputs=outputs, values=values)


@pytest.mark.parametrize("case", WRITTEN_AGAIN, ids=lambda case: case[1] or case[0].split("/")[-1])
def test_against_scipy(case):
    path, name, stop, reference, *values = case
    table = run(path, name, stop, values=values[0] if values else None)
    for column, expected in reference(table["time"].to_numpy(), table.iloc[0]).items():
        tolerance = 1e-4 * np.ptp(expected) + 1e-7 * np.abs(expected).max()
        assert table[column].to_numpy() == approx(expected, abs=tolerance), column


@pytest.mark.parametrize(("name", "stop"), WITH_PUBLISHED_RESULTS)
def test_against_the_standard_librarys_reference_results(name, stop):
    *_, last = parts = name.split(".")
    folder = checkout("MAP-LIB_ReferenceResults").joinpath("Modelica", *parts)
    published = pd.read_csv(folder / f"{last}.csv").set_index("time")
    table = run(LIBRARY, name, stop, list(published), rows=50)
    for column, curve in published.items():
        expected = np.interp(table["time"], curve.index, curve)
        assert table[column].to_numpy() == approx(expected, abs=2e-3 * np.ptp(curve)), column


@pytest.mark.parametrize(("path", "name", "cause"), REFUSED)
def test_the_others_are_refused_with_their_cause(path, name, cause):
    with pytest.raises(fo.InputError, match=cause):
        load(path, name)


def test_a_closed_bottle_of_methanogens_keeps_its_carbon_and_nitrogen():
    t = run("ADM1/SHMA.mo", None, 20000)
    dissolved = t["S_IC"] + t["S_ch4"] / 64 + t["X_h2"] * 5 / 160
    carbon = 0.4 * dissolved + 3.36 * (t["S_gas_co2"] + t["S_gas_ch4"])
    for total in (carbon, t["S_IN"] + t["X_h2"] / 160):
        assert total.to_numpy() == approx(total[0], rel=1e-7)
    assert (t["pH"][0], t["p_gas"][0]) == approx((7.12, 1.6))
    assert t["S_gas_ch4"].iloc[-1] > 1e-4


def test_a_boiling_reactor_makes_what_its_vapour_gives():
    row = run(CHEMSIM, "Examples.CSTR.CSTRSimulation_Ex2", 1, ["B1.*"], rows=1).iloc[0]
    liquid, vapour = (np.array([row[f"B1.Fout_pc[{k},{i}]"] for i in (1, 2, 3, 4)]) for k in (2, 3))
    gas = vapour.sum() * 8.314 * 360 / 101325
    made = 0.2 * vapour[0] / gas * 10 * gas / (gas + liquid.sum() / row["B1.rholiq"])
    assert made > 1
    assert liquid + vapour == approx([50 - made, 50 - made, made, made], rel=1e-6)
