"""Co-Simulation FMUs with the quirks of real exporters: each is corrected rightly, or refused."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp
from scipy.linalg import expm

from fmu_observers import EKF, InputError, ObserverWarning, Prior, RunError, load
from fmu_observers.fmi.resimulation import from_start
from fmu_observers.models.model import Layout
from tests.fmi.awkward import SAVES, awkward, exported_by
from tests.fmi.reference import A, B, exact_flow, feed, hidden_state_error

pytestmark = pytest.mark.filterwarnings("error::fmu_observers.ObserverWarning")


def cosim_fmu(quirks, **options):
    return awkward(quirks, interfaces="cs", **options)


def timed_flow(x, u, t, dt):
    rhs = lambda t, x: A @ x + B * (u + np.sin(t))  # noqa: E731
    return solve_ivp(rhs, (t, t + dt), x, rtol=1e-9, atol=1e-12).y[:, -1]


@pytest.mark.parametrize(
    ("quirks", "options", "method"),
    [
        ("", {"flags": SAVES}, "restore"),
        ("bad_state", {"flags": SAVES}, "before"),
        ("ignores_writes", {"flags": SAVES}, "before"),
        ("refuses_writes", {}, "before"),
        ("ignores_writes wipes_early_writes", {}, "during"),
        ("wipes_all_writes strict_clock", {}, "after"),
        ("mortal", {}, "before"),
        ("noisy", {}, "before"),
        ("euler", {}, "before"),
        ("stale", {"flags": SAVES}, "restore"),
        ("quantum", {}, "before"),
        ("fixed_step", {}, "before"),
        ("step_before_read", {"flags": SAVES}, "restore"),
        ("step_before_read fixed_step", {"flags": SAVES}, "before"),
    ],
)
def test_the_state_reset_that_works_is_found_and_recovers_a_hidden_state(quirks, options, method):
    with load(cosim_fmu(quirks, **options)) as model:
        assert model.probes.cosim({}).state_reset == method
        assert hidden_state_error(model) < 5e-3


@pytest.mark.parametrize(
    ("tool", "method"), [("Dymola", "restore"), ("OpenModelica", "rewind"), ("JModelica", "during")]
)
def test_modelica_tools(tool, method):
    with load(exported_by(tool)) as model:
        assert model.probes.cosim({}).state_reset == method
        assert hidden_state_error(model) < 5e-3


def test_openmodelica_is_not_reset_at_each_step_since_that_leaks():
    with load(exported_by("OpenModelica", shows=["usage"])) as model:
        system = model.system(Layout(reported=["resets"]))
        before = system.output([1, 0], [], 0.0)
        for k in range(5):
            system.transition([1, 0], [], 0.1 * k, 0.1, np.eye(2), keep=True)
        assert system.output([1, 0], [], 0.5) == before


def test_20sim_works_once_its_states_are_named():
    with load(exported_by("20-sim")) as model, pytest.raises(InputError, match="name them"):
        model.system(Layout())
    with (
        load(exported_by("20-sim"), states=["tank.level", "x2"]) as model,
        pytest.warns(ObserverWarning, match="clock cannot be set"),
    ):
        assert hidden_state_error(model, names=("tank.level", "y", "u")) < 5e-3


@pytest.mark.parametrize(
    ("states", "cause"), [(["x2"], "hides state"), (["x1", "y"], "new values of y")]
)
def test_wrongly_named_states_are_refused(states, cause):
    with (
        load(exported_by("20-sim"), states=states) as model,
        pytest.raises(InputError, match=cause),
    ):
        model.system(Layout())


@pytest.mark.parametrize("quirks", ["timed", "timed own_clock", "timed strict_clock euler"])
def test_a_model_that_uses_the_time_is_given_the_right_one(quirks):
    with load(cosim_fmu(quirks)) as model:
        assert hidden_state_error(model, timed_flow) < 5e-3


def test_a_visible_clock_shows_that_stepping_back_works():
    for quirks, method in (("", "rewind"), ("own_clock", "before")):
        with load(cosim_fmu(quirks, shows=["clock"])) as model:
            assert (model.probes.cosim({}).state_reset, model.time_unit) == (method, "min")


@pytest.mark.parametrize("quirks", ["zero_start strict_clock", "ignores_start euler"])
def test_an_fmu_that_starts_only_at_zero_works_with_a_warning(quirks):
    with load(cosim_fmu(quirks)) as model, pytest.warns(ObserverWarning, match="clock cannot be"):
        assert hidden_state_error(model) < 5e-3


@pytest.mark.parametrize(
    ("quirks", "options", "cause"),
    [
        ("ignores_writes wipes_all_writes", {}, "ignores or refuses new values of x1, x2"),
        ("refuses_writes wipes_all_writes", {}, "ignores or refuses new values of x1, x2"),
        ("hidden", {}, "hides state"),
        ("hidden", {"flags": SAVES}, "hides state"),
        ("hidden noisy", {}, "hides state"),
        ("hidden euler", {"tool": "OpenModelica"}, "hides state"),
        ("relay", {}, "hides state"),
        ("timed own_clock zero_start", {}, "clock that cannot be set"),
        ("hidden_output", {}, "y cannot be worked out"),
        ("", {"lists_states": False}, "lists no states"),
    ],
)
def test_an_fmu_that_cannot_be_corrected_is_refused_with_the_cause(quirks, options, cause):
    with (
        load(cosim_fmu(quirks, **options)) as model,
        pytest.raises(InputError, match=f"{cause}.*Model Exchange.*still be simulated"),
    ):
        hidden_state_error(model)


def test_a_relay_is_carried_by_saved_states():
    with load(cosim_fmu("relay", flags=SAVES)) as model:
        system = model.system(Layout())
        x = system.flow(system.start([], 0.0), [], 0.0, 0.9, keep=True)
        system.flow(x, [], 0.9, 0.8)
        assert system.flow(x, [], 0.9, 0.3)[0] == pytest.approx(4 * np.exp(-1.2), abs=5e-3)


def test_differences_are_sized_above_the_solvers_noise():
    with load(exported_by("Dymola")) as model:
        matrix = model.system(Layout()).transition([2, 1], [], 0.0, 1.0, np.eye(2)).matrix
    assert_allclose(matrix, expm(A), atol=1e-3)  # a perturbation of 1e-4 is off by 0.2


def test_a_period_that_the_fixed_step_does_not_divide_is_refused():
    with load(cosim_fmu("quantum")) as model, pytest.raises(InputError, match=r"steps of 0\.05 s"):
        model.system(Layout()).flow([1, 0], [], 0.0, 0.12)


def test_simulink_is_refused_for_states_but_its_parameters_are_estimated():
    with (
        load(exported_by("Simulink"), states=["x1", "x2"]) as model,
        pytest.raises(InputError, match="ignores or refuses"),
    ):
        model.system(Layout())
    with load(exported_by("Simulink")) as model:
        assert not model.describe()["correctable"]
        with pytest.warns(ObserverWarning, match="simulating again"):
            observer = EKF(model, {"y": 0.01}, unknowns={"k": Prior(1, std=1)}, outputs=["x2"])
        x = np.array([1.0, 0.0])
        for t in 0.5 * np.arange(10):
            estimate = observer.step(t, {"u": feed(t)}, {"y": 2 * x[1] + feed(t) / 2})
            last, x = x, exact_flow(x, feed(t), 0.5, A * [[1, 1], [1.7, 1]])
        assert estimate["k"] == pytest.approx(1.7, abs=1e-3)
        assert estimate["x2"] == pytest.approx(last[1], abs=1e-2)


def test_resimulation_has_a_limit(monkeypatch):
    monkeypatch.setattr(from_start, "MAX_CHANGES", 3)
    with load(cosim_fmu("hidden")) as model:
        with pytest.warns(ObserverWarning):
            system = model.system(Layout(["u"], ["y"], unknowns={"k": 0}))
        with pytest.raises(RunError, match="limited to 3 changes"):
            for k in range(4):
                system.flow([1.0], [k], k, 1.0, keep=True)
        with pytest.raises(InputError, match="give order 0"):
            model.system(Layout(unknowns={"k": 1}))


def test_capabilities_are_cached_by_content(monkeypatch):
    with load(exported_by("JModelica")) as model:
        first = model.describe()
    monkeypatch.setattr("fmu_observers.fmi.pool.Instance", None)
    with load(exported_by("JModelica")) as model:
        assert model.describe() == first


def test_an_fmu_that_fails_at_its_own_start_is_probed_at_typical_inputs():
    with load(cosim_fmu("needs_feed")) as model:
        with pytest.raises(InputError, match=r"could not be probed.*too little feed"):
            model.system(Layout(["u"]))
        system = model.system(Layout(["u"], values={"u": 2}))
        assert_allclose(system.flow([2, 1], [1], 0.0, 1.0), exact_flow([2, 1], 1, 1), atol=1e-6)


@pytest.mark.parametrize(
    ("quirk", "flags", "feedthrough"), [("", SAVES, 1.5), ("fixed_step", "", 1)]
)
def test_an_fmu_that_wants_a_step_before_each_read_is_simulated(quirk, flags, feedthrough):
    layout = Layout(["u"], reported=["y"], values={"x2": 0.5})
    with load(cosim_fmu(f"step_before_read {quirk}", flags=flags)) as model:
        assert_allclose(model.system(layout).start([2], 0.0), [1, 0.5], atol=1e-7)
        run = model.simulation(layout, np.array([2.0]))
        run.advance([2], 0.5)
        level = exact_flow(np.array([1, 0.5]), 2, 0.5)[1]
        assert run.read([3])[-1] == pytest.approx(2 * level + feedthrough)
