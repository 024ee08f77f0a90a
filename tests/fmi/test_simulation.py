"""Simulations, which work on every FMU."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from fmu_observers import InputError, ObserverWarning, RunError, load
from fmu_observers.models.model import Layout
from tests.fmi.awkward import EXPORTERS, arrays, awkward, exported_by
from tests.fmi.reference import A, exact_flow, feed


def worst_error(model, dt, x=(1.0, 0.0), t=0.0, u="u", A=A, **values):
    errors = []
    with model.simulation(Layout([u], ["y"], values=values), [0.0], t) as simulation:
        for k in range(6):
            errors.append(simulation.read([feed(k)])[0] - 2 * x[1] - feed(k) / 2)
            simulation.advance([feed(k)], dt)
            x = exact_flow(x, feed(k), dt, A)
        assert simulation.time == pytest.approx(t + 6 * dt)
    return np.abs(errors).max()


@pytest.mark.parametrize("dt", [0.1, 2.0, 7.0, 60.0])
@pytest.mark.parametrize("tool", EXPORTERS)
def test_every_exporter_simulates_accurately(tool, dt):
    with load(exported_by(tool)) as model:
        assert worst_error(model, dt) < 4e-3


@pytest.mark.parametrize("quirks", ["stale", "fixed_step", "short_steps", "quantum"])
def test_awkward_cosimulation_shifts_nothing(quirks):
    with load(awkward(quirks, interfaces="cs")) as model:
        assert worst_error(model, 4.0) < 1e-6


def test_a_crude_solver_gets_the_step_that_the_parameters_need():
    with load(awkward("euler", interfaces="cs")) as model:
        assert worst_error(model, 1.0, A=A * [[400], [1]], a=400) < 4e-3


def test_model_exchange_stands_in_for_a_crude_solver():
    with load(awkward("euler")) as model:
        assert worst_error(model, 2.0) < 1e-5


@pytest.mark.parametrize("interface", ["me", "cs"])
def test_fmi3(interface):
    with load(arrays(), interface=interface) as model:
        assert worst_error(model, 0.5, x=(1, 4), u="u[1]", **{"x[2]": 4}) < 1e-4


@pytest.mark.parametrize("tool", ["Dymola", "OpenModelica", "JModelica"])
def test_start_values_take_effect(tool):
    with load(exported_by(tool)) as model:
        assert worst_error(model, 0.5, x=(3, 4), t=100.0, x1=3, x2=4) < 4e-3


def test_a_start_value_that_cannot_take_effect_is_refused():
    with load(exported_by("Simulink")) as model, pytest.raises(InputError, match="'x1'"):
        worst_error(model, 0.5, x1=3)


@pytest.mark.parametrize("quirks", ["zero_start strict_clock", "ignores_start"])
def test_a_late_start_shifts_the_clock_of_an_fmu_that_has_none(quirks):
    with (
        load(awkward(quirks, interfaces="cs")) as model,
        pytest.warns(ObserverWarning, match="clock is shifted"),
    ):
        assert worst_error(model, 0.5, t=40.0) < 1e-6


def test_one_instance_per_process_still_runs_side_by_side():
    layout = Layout(["u"], ["x2"])
    with load(exported_by("Simulink")) as model:
        runs = [model.simulation(layout, [u]) for u in (0, 1)]
        for u, run in enumerate(runs):
            run.advance([u], 1.0)
        wanted = [exact_flow([1, 0], u, 1)[1:] for u in (0, 1)]
        assert_allclose([run.read([u]) for u, run in enumerate(runs)], wanted, atol=1e-7)


def test_instances_are_reused_even_after_errors():
    layout = Layout(measured=["y"], values={"t_fail": 0.5})
    with load(awkward("mortal fails", interfaces="cs")) as model:
        for _ in range(150):
            with pytest.raises(RunError, match="ran dry"), model.simulation(layout, []) as run:
                run.advance([], 1.0)
        with pytest.raises(InputError, match="closed"):
            run.read([])


def test_a_parameter_that_varies_must_be_writable_in_a_run():
    layout = Layout(["k"], ["x2"])
    with (
        load(awkward("cached_k", interfaces="cs")) as model,
        model.simulation(layout, [1]) as run,
        pytest.raises(InputError, match="takes k only at its start"),
    ):
        run.advance([2], 1.0)
    with load(awkward("cached_k")) as model, model.simulation(layout, [1]) as run:
        run.advance([2], 1.0)
        assert run.read([2])[0] == pytest.approx(2 * exact_flow([1, 0], 0, 1)[1], rel=1e-6)
