"""FMUs that rely on the order of calls in the standard's loops, in Python, in C and exported."""

import re

import fmpy
import numpy as np
import pytest
from numpy.testing import assert_allclose

from fmu_observers import EKF, InputError, Prior, RunError, load
from fmu_observers.fmi.native.system import NativeSystem
from fmu_observers.models.model import Layout
from tests.export.support import distance, exported, replayed, tanks_log, tanks_study
from tests.fmi.awkward import SAVES, SUFFIX, awkward, binary, description, zipped
from tests.fmi.reference import A, exact_flow, hidden_state_error
from tests.fmi.test_model_exchange import relay_level
from tests.runtime.support import native

paths = pytest.mark.parametrize("run", [lambda system: system, NativeSystem], ids=["python", "c"])


def with_empty_resources():
    return zipped(
        {
            "modelDescription.xml": description("needs_resources"),
            f"binaries/{fmpy.platform}/awkward{SUFFIX}": binary("awkward"),
            "resources/": b"",
            "resources/tables/": b"",
        }
    )


@paths
@pytest.mark.parametrize("flags", ["", SAVES])
def test_an_event_is_decided_on_the_point_where_it_happens(run, flags):
    with load(awkward("relay last_evaluated", flags=flags)) as model:
        system = run(model.system(Layout()))
        path = [system.start([], 0.0)]
        for k in range(12):
            path.append(system.transition(path[-1], [], 0.3 * k, 0.3, np.eye(2), keep=True).x)
    assert_allclose([x[0] for x in path], [relay_level(0.3 * k) for k in range(13)], atol=1e-5)


@paths
def test_calls_around_events_and_at_the_end_are_those_of_fmpy(run, tmp_path, monkeypatch):
    def trace(name, simulate):
        monkeypatch.setenv("AWKWARD_TRACE", str(tmp_path / name))
        simulate()
        calls = " ".join((tmp_path / name).read_text().split())
        arrivals = re.findall(r"SetContinuousStates((?: (?!SetCont)\w+)*) EnterEventMode", calls)
        return [set(arrival.split()) for arrival in arrivals], calls.split()[-2:]

    def ours():
        with load(path) as model:
            system = run(model.system(Layout()))
            system.transition(system.start([], 0.0), [], 0.0, 2.0, np.eye(2), keep=True)

    def fmpys():
        fmpy.simulate_fmu(path, validate=False, stop_time=2, solver="Euler", step_size=0.01)

    path = awkward("relay traced", interfaces="me")
    (arrivals, ending), (wanted, wanted_ending) = trace("ours", ours), trace("fmpy", fmpys)
    needed = set.intersection(*wanted) - {"GetReal", "SetTime"}
    assert needed >= {"GetEventIndicators", "CompletedIntegratorStep"}
    assert arrivals and all(arrival >= needed for arrival in arrivals)
    assert ending == wanted_ending == ["Terminate", "FreeInstance"]


@paths
@pytest.mark.parametrize("interface", ["me", "cs"])
@pytest.mark.filterwarnings("ignore:.*clock cannot be set")
def test_an_instance_is_terminated_before_it_is_freed(run, interface):
    with load(awkward("registers", shows=["usage"]), interface=interface) as model:
        assert not model.probes.of(interface, {}).resets
        system = run(model.system(Layout(reported=["instances"])))
        made = [system.output(system.start([], 0.0), [], 0.0)[0] for _ in range(3)]
    assert made[2] > made[1] > 1  # in one copy of the binary


@paths
@pytest.mark.parametrize("interface", ["me", "cs"])
def test_after_a_fatal_status_a_fresh_copy_of_the_binary_goes_on(run, interface):
    with load(awkward("poisoned"), interface=interface) as model:
        system, other = (run(model.system(Layout(["u"], ["y"]))) for _ in range(2))
        for survivor in (system, other):
            with pytest.raises(RunError, match="fatal"):
                system.flow([100, 0], [1], 0.0, 0.1)
            found = survivor.flow([2, 1], [1], 0.0, 1.0)
            assert_allclose(found, exact_flow([2, 1], 1, 1), atol=1e-5)


def test_empty_folders_are_unpacked():
    with load(with_empty_resources()) as model:
        assert hidden_state_error(model) < 5e-3
        assert (model.archive.unpack() / "resources" / "tables").is_dir()


@pytest.mark.parametrize("in_c", [False, True])
@pytest.mark.parametrize(
    ("quirks", "interface", "flags", "found"),
    [
        ("", "me", "", {"output_update": "nothing", "forgets_parameters": False}),
        ("outputs_at_step", "me", "", {"output_update": "step"}),
        ("outputs_with_rates", "me", "", {"output_update": "derivatives"}),
        ("", "cs", SAVES, {"stale_rates": False, "needs_own_inputs": False, "restores": True}),
        ("stale_rates", "cs", SAVES, {"stale_rates": True, "state_reset": "restore"}),
        ("quantum early_quantum", "cs", "", {"fixed_step": 0.05}),
        ("starts_at_rest", "cs", SAVES, {"needs_own_inputs": True}),
        ("starts_at_rest", "cs", "", {"needs_own_inputs": True}),
        ("starts_at_rest", "me", "", {"needs_own_inputs": True}),
    ],
)
def test_what_the_probe_finds_lets_a_hidden_state_be_recovered(
    quirks, interface, flags, found, in_c
):
    with native(in_c), load(awkward(quirks, flags=flags), interface=interface) as model:
        capabilities = model.probes.of(interface, {})
        assert {name: getattr(capabilities, name) for name in found} == found
        assert hidden_state_error(model) < 5e-3


@paths
@pytest.mark.parametrize("interface", ["me", "cs"])
def test_parameters_that_initialisation_resets_are_written_again(run, interface):
    with load(awkward("forgets_parameters"), interface=interface) as model:
        system = run(model.system(Layout(["u"], unknowns={"a": 0}, values={"k": 2})))
        found = system.flow([2, 1, 3], [1], 0.0, 0.5)[:2]
    assert_allclose(found, exact_flow([2, 1], 1, 0.5, A * [[3, 1], [2, 1]]), atol=1e-5)


@paths
def test_a_noisy_solver_is_not_asked_for_what_it_cannot_give(run):
    with load(awkward("noisy gives_up", interfaces="cs")) as model:
        found = run(model.system(Layout())).flow([100, 0], [], 0.0, 1.0)
    assert_allclose(found, exact_flow([100, 0], 0, 1), rtol=1e-5)


def test_a_use_of_the_time_late_in_the_default_experiment_is_seen():
    quirks = "late_feed own_clock zero_start"
    with (
        load(awkward(quirks, interfaces="cs", stop=12000)) as model,
        pytest.raises(InputError, match=r"cannot tell why.*clock that cannot be set"),
    ):
        EKF(model, {"y": 0.1}, states={"*": Prior(std=1)})


def test_a_probe_that_runs_out_of_calls_says_that_it_cannot_tell(monkeypatch, tmp_path):
    path = awkward(interfaces="cs")
    monkeypatch.setenv("FMU_OBSERVERS_CACHE", str(tmp_path))
    monkeypatch.setattr("fmu_observers.fmi.probes.cache.calls_allowed", lambda states: 9000)
    with load(path) as model:
        facts = model.describe()
        assert facts["correctable"] is None and "limit of 9,000 calls" in facts["findings"][0]
        with pytest.raises(InputError, match="no way to set it is known"):
            model.system(Layout())


def test_an_fmu_that_does_not_start_is_not_called_correctable():
    with load(awkward("needs_feed")) as model:
        facts = model.describe()
    assert facts["correctable"] is None and "too little feed" in facts["findings"][0]


EXPORTED = {
    "last evaluated": lambda: awkward("relay last_evaluated"),
    "outputs at a step": lambda: awkward("outputs_at_step"),
    "terminate": lambda: awkward("registers", interfaces="cs"),
    "empty folder": with_empty_resources,
    "stale rates": lambda: awkward("stale_rates", interfaces="cs", flags=SAVES),
    "initialisation": lambda: awkward("forgets_parameters starts_at_rest"),
}


@pytest.mark.filterwarnings("ignore::fmu_observers.ObserverWarning")
@pytest.mark.parametrize("name", EXPORTED)
def test_exports_do_the_same(tmp_path, name):
    study = tanks_study(tmp_path, model=EXPORTED[name](), log=tanks_log(8), parameters={"a": 1.1})
    assert distance(study, replayed(study, exported(study))) < 1e-6
