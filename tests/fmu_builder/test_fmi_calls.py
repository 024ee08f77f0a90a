"""The FMI layer, through FMPy."""

import ctypes
import math

import numpy as np
import pytest
from fmpy.fmi1 import FMICallException

from tests.fmu_builder.support import tank


def refusal(instance, call):
    """The message of a call that fails and leaves the instance as it was."""
    before = instance.dump()
    with pytest.raises(FMICallException) as caught:
        call()
    assert caught.value.status == 3
    assert instance.dump() == before
    return instance.log[-1]


def test_integers_and_booleans_reach_the_equations(tank_fmu, run):
    instance = run(tank_fmu).set(heaters=4, insulated=True, gear=3).start()
    assert instance.get("power", "twice", "high", "der(T)") == [6.0, 6, True, 6.0]
    assert instance.step(0, 2).get("T") == pytest.approx([32.0], rel=1e-12)
    assert instance.set(on=False).step(2, 2).get("T") == pytest.approx([32.0], rel=1e-12)


def test_results_follow_each_write(tank_fmu, run):
    instance = run(tank_fmu).start()
    assert instance.set(level=4.0).get("outflow") == [1.0]
    assert instance.set(k=2.0).get("outflow") == [4.0]
    assert instance.jacobian(["outflow"], ["level", "k"]).tolist() == [[0.5, 2.0]]
    assert instance.set(level=1.0).jacobian(["outflow"], ["level", "k"]).tolist() == [[1.0, 1.0]]


def test_a_start_follows_its_parameter_until_initialization_ends(tank_fmu, run):
    instance = run(tank_fmu).set(T0=30.0).enter()
    assert instance.get("T") == [31.0]
    instance.set(T0=40.0).fmu.exitInitializationMode()
    assert instance.set(T0=50.0).get("T") == [41.0]


def test_a_written_start_wins_until_a_reset(tank_fmu, run):
    instance = run(tank_fmu).set(T=5.0, T0=30.0).start()
    assert instance.get("T") == [5.0]
    instance.step(0, 1).fmu.reset()
    assert instance.set(T0=60.0).start(startTime=7.0).get("T", "level", "time") == [61.0, 2.0, 7.0]


def test_a_step_after_writing_states_has_no_history(tank_fmu, run):
    used = run(tank_fmu).start().step(0, 0.001).step(0.001, 500)
    fresh = run(tank_fmu).start()
    results = [each.set(level=3.0, T=25.0).step(600, 4).get("level", "T") for each in (used, fresh)]
    assert results[0] == results[1]


def test_two_instances_do_not_disturb_each_other(tank_fmu, run):
    alone = run(tank_fmu).start()
    expected = [alone.step(t, 1).get("level", "T") for t in range(5)]
    first, second = run(tank_fmu).start(), run(tank_fmu).set(k=0.1, level=9.0).start()
    for t in range(5):
        first.step(t, 1)
        second.step(t, 1)
        assert first.get("level", "T") == expected[t] != second.get("level", "T")


def test_saved_and_serialized_states_replay_bit_for_bit(tank_fmu, run):
    def replay(instance):
        return [instance.step(t, 1.7).get("level", "T", "outflow") for t in (3, 4.7, 6.4)]

    instance = run(tank_fmu).set(k=0.4).start(tolerance=1e-5).step(0, 3)
    saved, data = instance.save(), instance.dump()
    expected = replay(instance)
    instance.set(k=9.0, on=False).fmu.terminate()
    instance.restore(saved)
    assert instance.dump() == data
    assert replay(instance) == expected
    assert replay(run(tank_fmu).load(data)) == expected
    instance.free(saved)


def test_damaged_states_are_refused(tank_fmu, run):
    instance = run(tank_fmu).start().step(0, 1)
    data = instance.dump()
    flipped = [data[:i] + bytes([data[i] ^ 1]) + data[i + 1 :] for i in range(len(data))]
    for damaged in [*flipped, data[:-1], data[:5], data + b"\0"]:
        assert "damaged" in refusal(instance, lambda damaged=damaged: instance.load(damaged))


def test_states_from_elsewhere_are_refused(tank_fmu, fmi, built, run):
    other = tank()
    other.derivatives["T"] *= 2
    strangers = [run(built(other, fmi)), run(tank_fmu, "ModelExchange")]
    instance = run(tank_fmu).start()
    for stranger in strangers:
        data = stranger.start().dump()
        assert "another FMU or interface" in refusal(instance, lambda d=data: instance.load(d))


def test_co_simulation_refuses_calls_out_of_order(tank_fmu, run):
    instance = run(tank_fmu)
    fmu = instance.fmu
    assert "not allowed before initialization" in refusal(instance, lambda: instance.step(0, 1))
    assert "only start values" in refusal(instance, lambda: instance.get("outflow"))
    assert "ExitInitializationMode" in refusal(instance, fmu.exitInitializationMode)
    instance.enter()
    assert "in initialization mode" in refusal(instance, fmu.terminate)
    fmu.exitInitializationMode()
    assert "in step mode" in refusal(instance, fmu.enterInitializationMode)
    fmu.terminate()
    assert "after termination" in refusal(instance, lambda: instance.step(0, 1))
    assert "after termination" in refusal(instance, lambda: instance.set(inflow=1.0))
    assert instance.get("level") == [2.0]


def test_model_exchange_refuses_calls_out_of_order(tank_fmu, run):
    instance = run(tank_fmu, "ModelExchange").start()
    fmu, x = instance.fmu, (ctypes.c_double * 2)(19.0, 4.0)
    assert "in event mode" in refusal(instance, lambda: fmu.setContinuousStates(x, 2))
    fmu.enterContinuousTimeMode()
    assert "Enter event mode" in refusal(instance, lambda: instance.set(k=1.0))
    assert "Enter event mode" in refusal(instance, lambda: instance.set(on=False))
    assert "expected 2 values" in refusal(instance, lambda: fmu.setContinuousStates(x, 1))
    fmu.setContinuousStates(x, 2)
    assert instance.set(inflow=3.0).derivatives() == [3.0, 2.0]
    fmu.enterEventMode()
    assert instance.set(k=1.0).derivatives() == [3.0, 1.0]


def test_bad_arguments_are_refused(tank_fmu, run):
    instance = run(tank_fmu).start(stopTime=10.0)
    write = instance.fmu.setReal if instance.is_fmi2 else instance.fmu.setFloat64
    k, outflow, heaters = instance.references(["k", "outflow", "heaters"])
    assert "is computed" in refusal(instance, lambda: write([k, outflow], [1.0, 1.0]))
    for reference in (heaters, len(instance.variables), 2**32 - 1):
        assert "no variable" in refusal(instance, lambda r=reference: write([k, r], [1.0, 1.0]))
    for span in (-1.0, math.nan, math.inf):
        assert "cannot step" in refusal(instance, lambda span=span: instance.step(0, span))
    assert "after the stop time" in refusal(instance, lambda: instance.step(0, 11))
    assert "not a state" in refusal(instance, lambda: instance.jacobian(["T"], ["outflow"]))
    assert instance.step(0, 0).get("level") == [2.0]


def test_a_message_is_never_taken_for_a_format(tank_fmu, run):
    instance = run(tank_fmu)
    message = refusal(instance, lambda: instance.fmu.setDebugLogging(True, ["%s%s%n"]))
    assert "no log category '%" in message


def test_a_failed_step_keeps_the_state(tank_fmu, run):
    instance = run(tank_fmu).start().set(inflow=math.nan)
    assert "not finite" in refusal(instance, lambda: instance.step(0, 1))
    assert instance.set(inflow=0.0).step(0, 1).get("level") == pytest.approx([(2**0.5 - 0.25) ** 2])


def test_undefined_derivatives_ask_the_solver_to_discard(tank_fmu, run):
    instance = run(tank_fmu, "ModelExchange").start().set(T=math.inf)
    with pytest.raises(FMICallException) as caught:
        instance.derivatives()
    assert caught.value.status == 2


def test_directional_derivatives_combine_states_inputs_and_parameters(tank_fmu, run):
    instance = run(tank_fmu).set(level=4.0).start()
    unknowns = instance.references(["der(level)", "der(T)", "outflow", "T"])
    knowns = instance.references(["level", "T", "inflow", "k"])
    jacobian = np.array([[-0.125, 0, 1, -2], [0, -0.1, 0, 0], [0.125, 0, 0, 2], [0, 1, 0, 0]])
    seed = [1.0, -2.0, 3.0, 0.5]
    forward = instance.fmu.getDirectionalDerivative(unknowns, knowns, seed)
    assert forward == pytest.approx(jacobian @ seed, rel=1e-15)
    if not instance.is_fmi2:
        adjoint = instance.fmu.getAdjointDerivative(unknowns, knowns, seed)
        assert adjoint == pytest.approx(jacobian.T @ seed, rel=1e-15)


def test_an_empty_tank_has_finite_derivatives(tank_fmu, run):
    instance = run(tank_fmu).set(level=-1e-12).start()
    assert instance.jacobian(["der(level)"], ["level", "inflow", "k"]).tolist() == [[0, 1, 0]]


def test_fmi3_co_simulation_with_event_mode(built, run):
    instance = run(built(tank(), 3), event_mode_used=True).start()
    assert "in event mode" in refusal(instance, lambda: instance.step(0, 1))
    assert not any(instance.fmu.updateDiscreteStates())
    instance.fmu.enterStepMode()
    instance.step(0, 1).fmu.enterEventMode()
    assert instance.get("time") == [1.0]
    assert "no structural" in refusal(instance, instance.fmu.enterConfigurationMode)
