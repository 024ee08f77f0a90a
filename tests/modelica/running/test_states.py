"""The choice of states, index reduction, and the start."""

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import solve_ivp

from fmu_observers.common.errors import ObserverWarning
from tests.modelica.evaluation import evaluate, rates, value


def starts(model):
    return {name: model.variables[name].start for name in model.derivatives}


@pytest.mark.parametrize(
    ("declarations", "equation", "start"),
    [
        ("x, y(start = 3)", "y = x", 3),
        ("x, z, y(start = 3)", "y + z = 0; z = x", -3),
        ("x(start = 1), y(start = 3)", "y = x", 1),
        ("x, y(start = 20)", "y = x - 273", 293),
        ("x(start = 1), y(start = 20)", "y = 2*x", 1),
        ("x(fixed = true), y(start = 3)", "y = x", 0),
        ("x(start = 1), y(start = 8, stateSelect = StateSelect.prefer)", "x = y^2", 64),
        ("x(start = 1), y(start = 8, stateSelect = StateSelect.prefer)", "y = 2*x", 4),
    ],
)
def test_the_start_that_the_author_means(compiled, declarations, equation, start):
    model = compiled(f"Real {declarations}; equation der(x) = 1; {equation};")
    assert model.variables["x"].start == approx(start)


def test_an_alias_overrides_a_start_from_a_type_or_a_component(compiled):
    model = compiled(
        """parameter Real T0 = 350; Tank a, b(T(start = 300));
        Real Ta(start = T0) = a.T; Modelica.Units.SI.Temperature Tb = b.T;""",
        "model Tank Real T(start = 293); equation der(T) = 1; end Tank;",
    )
    assert starts(model) == {"a.T": 350, "b.T": 300}
    assert evaluate(model, model.starts["a.T"], T0=360) == 360


def test_state_select_spares_a_loop(compiled):
    model = compiled("""Real U, T(start = 300, stateSelect = StateSelect.prefer);
        equation U = 2*T + 0.01*T^2; der(U) = 16;""")
    assert starts(model) == {"T": 300} and rates(model) == approx([2])


def test_derivatives_of_expressions_and_of_derivatives(compiled):
    model = compiled("""Real x(start = 2), v, s, a;
        initial equation der(x) = 5;
        equation der(der(x)) = -x; v = der(x^3); s = sin(3*time); a = der(der(s));""")
    assert starts(model) == {"x": 2, "der_x": 5} and rates(model) == [5, -2]
    assert value(model, "v") == 60
    assert evaluate(model, model.symbols["a"], time=1) == approx(-9 * np.sin(3))


def test_a_start_on_a_variable_that_is_no_longer_a_state(compiled):
    body = """Real a(fixed = {}), b(start = 6, fixed = {}), flow_;
        equation der(a) = -flow_; der(b) = flow_ - b; b = 2*a;"""
    for fixed in ("true", "false"):
        assert compiled(body.format("false", fixed)).variables["a"].start == 3
    consistent = compiled(body.format("true, start = 3", "true"))
    assert len(consistent.derivatives) == 1 and value(consistent, "flow_") == approx(2)


def test_a_pendulum_of_index_three(simulated):
    with pytest.warns(ObserverWarning, match="y is solved from it and is no state"):
        result = simulated(
            """Real x(start = 0.6, fixed = true), y(start = -1), vx(fixed = true), vy, pull;
            equation der(x) = vx; der(y) = vy; der(vx) = -pull*x; der(vy) = -pull*y - 9.81;
            x^2 + y^2 = 1;""",
            5,
            0.5,
        )
    angle = solve_ivp(
        lambda _, s: [s[1], -9.81 * np.sin(s[0])],
        (0, 5),
        [np.arcsin(0.6), 0],
        t_eval=result["time"],
        rtol=1e-11,
        atol=1e-12,
    ).y[0]
    assert result["x"].to_numpy() == approx(np.sin(angle), abs=1e-5)
    assert result["y"].to_numpy() == approx(-np.cos(angle), abs=1e-5)


def test_initial_equations_through_loops_and_switches(compiled):
    with pytest.warns(ObserverWarning, match="for z were solved once"):
        model = compiled("""Real x, y(start = 1), z(start = 9), w, twice = 2*w;
            Boolean high = z > 1;
            initial equation der(x) = 0; der(z) = 0; der(twice) = 0;
            equation y + y^3 = x; der(x) = 2 - y; der(z) = (if high then 1 else 2) - z*y*2;
            der(w) = 4 - w;""")
    assert starts(model) == approx({"x": 10, "z": 0.5, "w": 4})
    assert model.variables["y"].start == approx(2)


def test_a_linear_steady_start_follows_the_parameters(compiled):
    model = compiled("""parameter Real k = 1; Real x, y; initial equation der(x) = 0; der(y) = 0;
        equation der(x) = 6 - x - k*y; der(y) = x - 2*y;""")
    assert [evaluate(model, model.starts[name], k=4) for name in "xy"] == approx([2, 1])


@pytest.mark.parametrize("interface", ["cs", "me"])
def test_tanks_in_a_row_fill_from_empty(simulated, interface):
    body = "Real h[3]; equation der(h) = {0.5, sqrt(h[1]), sqrt(h[2])} - sqrt(h);"

    def rates(_, h):
        return -np.diff(np.append(0.5, np.sqrt(np.maximum(h, 0))))

    exact = solve_ivp(rates, (0, 1), np.zeros(3), rtol=1e-10, atol=1e-13).y[:, -1]
    last = simulated(body, 1, 0.5, interface).iloc[-1]
    assert last[["h[1]", "h[2]", "h[3]"]].tolist() == approx(exact, rel=1e-5)
