"""Model Exchange FMUs with events, doubtful derivatives, stubborn parameters and failures."""

import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

from fmu_observers import EKF, InputError, ObserverWarning, Prior, RunError, load
from fmu_observers.models.model import Layout
from tests.fmi.awkward import DERIVATIVES, SAVES, arrays, awkward
from tests.fmi.reference import A, exact_flow, hidden_state_error

both = pytest.mark.parametrize("interface", ["me", "cs"])
saving = pytest.mark.parametrize(
    ("quirk", "flags"), [("", ""), ("", SAVES), ("bad_state", SAVES)], ids=["none", "good", "bad"]
)


def differences(system, z, u, t, dt):
    ends = [
        [system.flow(z + sign * 1e-4 * e, u, t, dt) for e in np.eye(len(z))] for sign in (1, -1)
    ]
    return (np.array(ends[0]) - ends[1]).T / 2e-4


def relay_level(t):
    """x1 heats towards 3 up to 2, cools towards 0 down to 1, and so on: ln 2 each way."""
    phase = t % np.log(4)
    return 3 - 2 * np.exp(-phase) if phase < np.log(2) else 4 * np.exp(-phase)


@saving
def test_a_relay_remembers_kept_steps_and_forgets_trials(quirk, flags):
    with load(awkward(f"relay {quirk}", flags=flags)) as model:
        system = model.system(Layout())
        path = [system.start([], 0.0)]
        for k in range(12):
            system.flow(path[-1] + 0.9, [], 0.3 * k, 1.0)
            path.append(system.flow(path[-1], [], 0.3 * k, 0.3, keep=True))
        assert_allclose([x[0] for x in path], [relay_level(0.3 * k) for k in range(13)], atol=1e-5)
        # A late sample goes back to where the relay was off, at a level where it can be either.
        assert_allclose(system.flow(path[3], [], 0.9, 0.3), path[4], atol=1e-6)


def test_a_memory_that_cannot_be_brought_back_is_an_error():
    with load(awkward("relay", shows=["counter"])) as model:
        system = model.system(Layout())
        x = system.flow(system.start([], 0.0), [], 0.0, 50.0, keep=True)
        system.flow(x, [], 50.0, 2.0)
        with pytest.raises(RunError, match=r"loses events.*FMU state"):
            system.flow(x, [], 50.0, 2.0)


@pytest.mark.parametrize(
    ("quirks", "unknown"), [("relay", "a"), ("relay cached_k", "k"), ("bounce event_k", "k")]
)
def test_the_transition_matrix_crosses_state_events(quirks, unknown):
    z = np.array([1.2, 0.3, 1.1])
    with load(awkward(quirks)) as model:
        system = model.system(Layout(unknowns={unknown: 0}, tolerance=1e-9))
        matrix = system.transition(z, [], 0.0, 2.2, np.eye(3)).matrix
        assert_allclose(matrix, differences(system, z, [], 0.0, 2.2), atol=1e-4)


@pytest.mark.parametrize("flags", ["", SAVES])
def test_a_model_may_refuse_to_go_back_in_time(flags):
    z, found = np.array([1.2, 0.3, 1.1]), []
    for quirk in ("", "forward_only"):
        with load(awkward(f"relay event_k {quirk}", flags=flags)) as model:
            system = model.system(Layout(unknowns={"k": 0}, tolerance=1e-9))
            found.append(np.vstack(system.transition(z, [], 0.0, 2.2, np.eye(3))))
            assert system.flow([1, 0, 1], [], 0.0, 2.2)[0] == pytest.approx(relay_level(2.2))
    assert_allclose(*found, atol=1e-6)


def test_a_ball_bounces_within_one_long_step():
    with load(awkward("bounce")) as model:
        system = model.system(Layout())
        speed, landing = 0.64 * np.sqrt(2), 2.6 * np.sqrt(2)
        found = system.flow([1.0, 0.0], [], 0.0, landing + 0.5)
        assert_allclose(found, [0.5 * speed - 0.125, speed - 0.5], atol=1e-7)
        with pytest.raises(RunError, match="switches without end"):
            system.flow([1.0, 0.0], [], 0.0, 20.0)


@pytest.mark.parametrize("ends", [[3.0], [2.0, 3.0], [1.1, 2.5, 3.0]])
def test_a_time_event_falls_inside_a_step_or_at_its_end(ends):
    with load(awkward("schedule")) as model:
        system = model.system(Layout(inputs=["u"]))
        x, t = system.start([1.0], 0.0), 0.0
        for end in ends:
            x, t = system.flow(x, [1.0], t, end - t, keep=True), end
        assert_allclose(x, exact_flow(exact_flow([1, 0], 1, 2), 2, 1), atol=1e-6)
        assert system.derivative([1, 0], [1.0], 0.0)[0] == 0


def test_a_step_event_is_handled():
    with load(awkward("step_event")) as model:
        x = model.system(Layout(inputs=["u"])).flow([1.0, 0.0], [1.0], 0.0, 30.0)
    assert_allclose(x, 0, atol=1e-4)  # without the event, x2 settles at 2


@pytest.mark.parametrize(
    ("quirks", "options", "note"),
    [
        ("", {}, "come from differences"),
        ("", {"flags": DERIVATIVES}, "from its directional derivatives"),
        ("zero_derivatives", {"flags": DERIVATIVES}, "fail a check"),
        ("failing_derivatives", {"flags": DERIVATIVES}, "fail a check"),
        ("", {"needs": "2"}, "dependencies are incomplete"),
        ("lazy", {}, "come from differences"),
        ("zero_start", {}, "come from differences"),
        ("bad_reset", {}, "instantiated anew"),
    ],
)
def test_what_an_fmu_declares_is_checked(quirks, options, note):
    with load(awkward(quirks, **options)) as model:
        assert note in " ".join(model.describe()["findings"])
        assert_allclose(model.system(Layout()).jacobian([2, 1], [], 0.0), A, atol=1e-8)
        assert hidden_state_error(model) < 5e-3


@pytest.mark.parametrize("exporter", ["ignores_writes wipes_all_writes", "euler"])
def test_model_exchange_is_preferred(exporter):
    with load(awkward(exporter)) as model:
        assert model.describe()["interface"] == "Model Exchange"
        assert hidden_state_error(model) < 5e-3


def test_a_delay_is_refused_as_hidden_state():
    with load(awkward("delay")) as model, pytest.raises(InputError, match=r"der\(x2\).*delay"):
        model.system(Layout())


@both
@pytest.mark.parametrize("quirk", ["", "cached_k", "refused_k", "event_k", "cached_k own_clock"])
def test_a_parameter_takes_effect_however_it_must_be_written(quirk, interface):
    with load(awkward(quirk, flags=SAVES), interface=interface) as model:
        system = model.system(Layout(inputs=["u"], unknowns={"k": 0}, tolerance=1e-10))
        for k in (2.0, 0.5):
            step = system.transition([2, 1, k], [1.0], 3.0, 0.7, np.zeros((3, 3)))
            ends = [exact_flow([2, 1], 1, 0.7, A * [[1, 1], [gain, 1]]) for gain in (k, k + 1)]
            assert_allclose(step.x[:2], ends[0], atol=1e-6)
            assert_allclose(step.matrix[:2, 2], ends[1] - ends[0], atol=1e-5)


@both
def test_a_parameter_that_cannot_be_changed_is_never_passed_over(interface):
    with load(awkward("overwritten_k"), interface=interface) as model:
        with pytest.raises(InputError, match="refuses or ignores a new value of 'k'"):
            model.system(Layout(unknowns={"k": 0}))
        with pytest.raises(InputError, match="does not take the value 2 for 'k'"):
            model.system(Layout(values={"k": 2}))
    with load(awkward("dead_k"), interface=interface) as model:
        with pytest.warns(ObserverWarning, match="'k' changes nothing"):
            model.system(Layout(unknowns={"k": 0}))
        with pytest.warns(ObserverWarning, match="Setting k changes nothing"):
            model.system(Layout(values={"k": 2}))


@both
def test_integers_booleans_enumerations_and_strings(interface):
    x = np.array([2.0, 1.0])
    with load(awkward(shows=["switches"]), interface=interface) as model:
        system = model.system(Layout(["u", "gear", "enabled"], values={"pumps": "twin"}))
        for u, feed in (([1, 3, 1], 6), ([1, 3, 0], 0), ([2, 1, 1], 4)):
            assert_allclose(system.flow(x, u, 0.0, 1.0), exact_flow(x, feed, 1), atol=1e-6)
        with pytest.raises(InputError, match=r"'gear' cannot be 1\.5"):
            system.flow(x, [1, 1.5, 1], 0.0, 1.0)
        for values in ({"valve": "shut"}, {"enabled": False}):
            shut = model.system(Layout(["u"], values=values))
            assert_allclose(shut.flow(x, [5], 0.0, 1.0), exact_flow(x, 0, 1), atol=1e-6)


@both
def test_fmi3_arrays_float32_and_a_binary_that_omits_functions(interface):
    with load(arrays(), interface=interface) as model:
        assert [v.name for v in model.states] == ["x[1]", "x[2]"]
        assert model.variable("A[2,1]").start == 1
        assert model.canonical("levels[2]") == "x[2]"
        layout = Layout(["u[1]", "gear"], ["y"], [], {"A[2,1]": 0}, {"A[1,1]": -3})
        system, z = model.system(layout), np.array([2, 1, 0.7])
        wanted = exact_flow(z[:2], 1.5, 1, np.array([[-3, 0], [0.7, -0.5]]))
        assert_allclose(system.flow(z, [0.5, 3], 0.0, 1.0)[:2], wanted, atol=2e-5)
        assert_allclose(system.output_jacobian(z, [0.5, 3], 0.0), [[0, 2, 0]], atol=1e-4)
        with pytest.raises(InputError, match="structural parameter"):
            model.system(Layout(values={"n": 3}))
        with pytest.warns(ObserverWarning, match="no value for some inputs"):
            assert hidden_state_error(model, names=("x[1]", "y", "u[1]")) < 5e-3


@pytest.mark.parametrize("quirk", ["root", "strict_root"])
def test_a_tank_runs_empty_without_failing(quirk):
    with load(awkward(quirk)) as model:
        system = model.system(Layout())
        assert system.flow([1, 0], [], 0.0, 1.0)[0] == pytest.approx(0.25, abs=1e-6)
        step = system.transition([1, 0], [], 0.0, 3.0, np.eye(2))
        assert step.x[0] == pytest.approx(0, abs=1e-6)
        assert system.derivative([-0.1, 0], [], 0.0)[0] == 0


@both
def test_nan_is_reported_with_the_variable_and_the_time(interface):
    with load(awkward("root"), interface=interface) as model:
        system = model.system(Layout(bounds={"x1": (-9, 9)}))
        with pytest.raises(RunError, match=r"time [45] s.*no finite number for .*x1"):
            system.flow([-1, 0], [], 4.0, 1.0)


@both
def test_an_error_carries_the_fmus_log_and_the_instance_recovers(interface, capfd):
    with load(awkward("fails"), interface=interface) as model:
        system = model.system(Layout(values={"t_fail": 2.5}))
        with pytest.raises(RunError, match=r"time 2\.5\d* s.*the pump ran dry \(2\.5\d*\)"):
            system.flow([1, 0], [], 2.0, 1.0)
        assert_allclose(system.flow([1, 0], [], 0.0, 1.0), exact_flow([1, 0], 0, 1), atol=1e-6)
    assert capfd.readouterr() == ("", "")


def test_the_crashing_fmu_crashes_only_after_its_time():
    script = (
        "import sys; from fmu_observers import load; from fmu_observers.models.model import Layout;"
        "system = load(sys.argv[1]).system(Layout(values={'t_fail': 2}));"
        "[print(system.flow([1, 0], [], t, 1)[0], flush=True) for t in range(4)]"
    )
    done = subprocess.run([sys.executable, "-c", script, awkward("crashes")], capture_output=True)
    assert done.returncode not in (0, 1)
    assert len(done.stdout.split()) == 2


def test_an_fmu_that_fails_at_its_own_start_still_works():
    with load(awkward("needs_feed")) as model:
        assert "too little feed" in model.describe()["findings"][0]
        assert hidden_state_error(model) < 5e-3


@pytest.mark.parametrize(("interface", "flags"), [("me", ""), ("me", SAVES), ("cs", SAVES)])
def test_the_ekf_follows_a_level_through_the_switches_of_a_relay(interface, flags):
    times = 0.25 * np.arange(17)
    rhs = lambda t, x: relay_level(t) - x / 2  # noqa: E731
    x2 = solve_ivp(rhs, (0, 4), [0], t_eval=times, rtol=1e-8, atol=1e-10).y[0]
    with load(awkward("relay", flags=flags), interface=interface) as model:
        priors = {"x1": Prior(1.3, std=0.5, drift=0.01), "x2": Prior(std=0.5, drift=1e-3)}
        observer = EKF(model, {"y": 1e-3}, states=priors, parameters={"u": 0})
        for t, y in zip(times, 2 * x2, strict=True):
            estimate = observer.step(t, measurements={"y": y})
    assert estimate["x1"] == pytest.approx(relay_level(4), abs=0.02)
