import math

import casadi as ca
import numpy as np
import pytest
from pytest import approx

from fmu_observers.common.errors import ObserverWarning
from tests.modelica.evaluation import evaluate, rates, rhs, value


def values(model, prefix, **point):
    return [value(model, name, **point) for name in model.variables if name.startswith(prefix)]


def test_declarations_keep_their_attributes(compiled):
    model = compiled("""
        "A vessel"
        import SI = Modelica.Units.SI;
        import Modelica.Constants.pi;
        parameter SI.Mass m = 2*pi "Mass";
        input Real u(start = 3, min = -m, max = Modelica.Constants.inf);
        input Real w = 4;
        input Boolean on;
        Modelica.Blocks.Interfaces.RealOutput y(unit = "kW") = if on then u + w else 0;
        output SI.Temperature T(start = 350);
        Modelica.SIunits.Pressure p = Modelica.Math.exp(u) + Modelica.Constants.R;
        equation der(T) = Modelica.Units.Conversions.to_degC(T) + time;""")
    m, u, w, on, y, T, p = model.variables.values()
    assert model.description == "A vessel"
    assert (m.role, m.start, m.unit, m.description, m.min) == (
        "parameter",
        math.tau,
        "kg",
        "Mass",
        0,
    )
    assert (u.role, u.start, u.min, u.max) == ("input", 3, -math.tau, math.inf)
    assert (w.role, w.start, on.role, on.type) == ("input", 4, "input", "boolean")
    assert (y.role, y.unit, y.is_output) == ("computed", "kW", True)
    assert (T.role, T.start, T.unit, T.nominal, T.is_output) == ("state", 350, "K", 300, True)
    assert (p.unit, p.is_output, p.start) == ("Pa", False, approx(math.exp(3) + 8.314462618))
    assert value(model, "y", on=1) == 7
    assert rates(model, time=2) == approx([78.85])


def test_every_settable_parameter_takes_effect(compiled):
    model = compiled(
        """
        type Mode = enumeration(slow, fast);
        parameter Real late = twice(k);
        parameter Real k = 2;
        parameter Integer count = 3;
        parameter Boolean on = true;
        parameter Mode mode = Mode.slow;
        parameter Real a[2] = {k, 5};
        parameter String label = "x";
        Part part(gain = 3*k);
        Real x[5](each start = k + 1);
        equation
        der(x) = {late, count, if on then 1 else 7, if mode == Mode.fast then 8 else 1, sum(a)};""",
        """function twice input Real x; output Real y; algorithm y := 2*x; end twice;
        model Part parameter Real gain = 1; Real z; equation der(z) = gain; end Part;""",
    )
    assert model.names("parameter") == ["k", "count", "on", "mode", "a[2]"]
    assert rates(model) == [6, 4, 3, 1, 1, 7]
    assert rates(model, k=10, count=4, on=0, mode=2, **{"a[2]": 1}) == [30, 20, 4, 7, 8, 11]
    assert evaluate(model, model.starts["x[2]"], k=10) == 11
    assert model.variables["x[2]"].start == 3


def test_structural_parameters_become_constants(compiled):
    model = compiled(
        """
        parameter Integer cells = 2, n = cells + 1, pick = 2, terms = 2, copies = 2, free = 1;
        parameter Boolean branch = true, present = true;
        parameter Real limit = 2, level = 1, table[:] = {1, 2};
        final parameter Real sealed = 1;
        Part part if present;
        Part spare if level > 2;
        Real x[n], sized[size(table, 1)] = table;
        Real y, z, w;
        protected parameter Real hidden = 1;
        equation
        der(x) = fill(free, n);
        y = x[pick] + sum(x[i] for i in 1:terms) + sum(ones(copies));
        if branch then der(z) = 1; else z = 2; end if;
        if limit > 1 then der(w) = 1; else w = 2; end if;""",
        "model Part Real z; equation der(z) = 1; end Part;",
    )
    assert model.names("parameter") == ["free", "table[1]", "table[2]"]
    assert value(model, "n") == 3
    assert "spare.z" not in model.variables


def test_arrays_match_numpy(compiled):
    model = compiled("""
        parameter Real A[2, 3] = [1, 2, 3; 4, 5, 6];
        parameter Real v[3] = {7, 8, 9};
        Real a[2] = A*v;
        Real b[2, 2] = (A*transpose(A))^2 + identity(2);
        Real c[2] = A[:, end] ./ v[1:2:3] .^ 2;
        Real d[2, 3] = {{i*v[j] for j in 1:3} for i in 1:2};
        Real e[5] = cat(1, linspace(0, 1, 3), v[{3, 1}]);
        Real f[3] = cross(A[1, :], v) + diagonal(v)*sin(v);
        Real g[6] = {v*v, max(A), min(v), product(v), mod(-v[1], 3), rem(-v[1], 3)};
        Real h[3, 2] = [v, 2*v];""")
    A, v = np.array([[1, 2, 3], [4, 5, 6]]), np.array([7, 8, 9])
    expected = {
        "a": A @ v,
        "b": A @ A.T @ A @ A.T + np.eye(2),
        "c": A[:, -1] / v[::2] ** 2,
        "d": np.outer([1, 2], v),
        "e": [0, 0.5, 1, 9, 7],
        "f": np.cross(A[0], v) + v * np.sin(v),
        "g": [v @ v, 6, 7, 504, 2, -1],
        "h": np.column_stack([v, 2 * v]),
    }
    for name, array in expected.items():
        assert values(model, f"{name}[") == approx(np.ravel(array)), name


def test_every_turn_of_a_loop_is_compiled(compiled):
    model = compiled(
        """
        parameter Real k = 2;
        parameter Integer n = 5;
        Real x[n](start = 1:n), g[3, 4](each start = 1), z[n](start = 1:n);
        Chain chain[2](gain = {k, 3});
        equation
        for i in n:-1:1 loop der(x[i]) = k*i*x[i]; end for;
        for i in 1:3, j in 1:4 loop der(g[i, j]) = (10*i + j)*g[i, j]; end for;
        for i in 1:n loop der(z[i]) = if i < n then z[i + 1] else -1; end for;""",
        """model Chain parameter Real gain = 1; Real x[4](each start = 1);
        equation for i in 1:4 loop der(x[i]) = gain*i*x[i]; end for; end Chain;""",
    )
    grid = [10 * i + j for i in (1, 2, 3) for j in (1, 2, 3, 4)]
    chains = [gain * i for gain in (5, 3) for i in (1, 2, 3, 4)]
    assert rates(model, k=5) == [5, 20, 45, 80, 125, *grid, 2, 3, 4, 5, -1, *chains]


def test_loops_with_several_equations_and_branches(compiled):
    model = compiled("""
        Real a[5](start = 1:5), b[5](start = 1:5), c[4, 4](each start = 1), d[4](each start = 1);
        Real e[5](start = 1:5);
        equation
        for i in 1:5 loop der(a[i]) = i*b[i]; der(b[i]) = -a[i]; end for;
        for i in 1:4 loop
          der(d[i]) = i*d[i];
          for j in 1:4 loop der(c[i, j]) = (i - j)*c[i, j]; end for;
        end for;
        for i in 1:5 loop
          if e[i] > 2 then der(e[i]) = i; else der(e[i]) = -i; end if;
        end for;""")
    grid = [i - j for i in range(4) for j in range(4)]
    expected = [1, 4, 9, 16, 25, -1, -2, -3, -4, -5, *grid, 1, 2, 3, 4, -1, -2, 3, 4, 5]
    assert rates(model) == expected


def test_equations_in_any_order_and_form(compiled):
    model = compiled("""
        Real x(start = 2), a, b, c, d, e, f;
        equation
        f = der(x) + 1;
        0 = e - 3*der(x);
        d*x + d = c - d;
        x = log(c)/2;
        x/b = a;
        x + 1 = a;
        6 = 2*der(x) + x;""")
    c = math.exp(4)
    assert [value(model, name) for name in "abcdef"] == approx([3, 2 / 3, c, c / 4, 6, 3])
    known = {"x"}
    for name, body in model.definitions.items():
        assert {symbol.name() for symbol in ca.symvar(body)} <= known
        known.add(name)


def test_if_equations_may_order_their_branches_freely(compiled):
    model = compiled("""
        Real x, y;
        equation
        if x > 1 then der(x) = y; y = 2;
        elseif x > 0 then y = 3; der(x) = 2*y;
        else 4 = y; der(x) = 3*y;
        end if;""")
    assert [rates(model, x=x) for x in (2, 0.5, -1)] == [[2], [6], [12]]


def test_functions_and_algorithms(compiled):
    model = compiled(
        """
        input Real u;
        parameter Coefficients fit(b = 5);
        Real low, high, a, b[2], c, d, e[2], f, g;
        equation
        (low, high) = extremes({u, 1, -u});
        a = horner(x = u);
        b = clip({u, -u});
        c = line(fit, u);
        f = interpolate(u, [0, 0; 1, 10; 4, 16]);
        g = sum(powers(u, 3));
        algorithm
        for i in 1:2 loop e[i] := u^i; end for;
        algorithm
        if u > 2 then d := 5; else d := u*u; end if;""",
        """
        record Coefficients Real a = 1; Real b = 2; end Coefficients;
        function line input Coefficients c; input Real x; output Real y;
        algorithm y := c.a + c.b*x; end line;
        function extremes input Real x[:]; output Real low; output Real high;
        algorithm low := x[1]; high := x[1];
          for i in 2:size(x, 1) loop low := min(low, x[i]); high := max(high, x[i]); end for;
        end extremes;
        function horner input Real x; input Real p[3] = {1, 2, 3}; output Real y;
        algorithm y := 0; for i in 1:3 loop y := y*x + p[i]; end for; end horner;
        function clip input Real x; output Real y;
        algorithm if x < 0 then y := 0; return; end if; y := x; end clip;
        function powers input Real x; input Integer n; output Real y[n];
        algorithm for i in 1:n loop y[i] := x^i; end for; end powers;
        function interpolate input Real x; input Real t[:, 2]; output Real y;
        algorithm y := t[1, 2];
          for i in 1:size(t, 1) - 1 loop
            if x >= t[i, 1] then
              y := t[i, 2] + (t[i + 1, 2] - t[i, 2])*(x - t[i, 1])/(t[i + 1, 1] - t[i, 1]);
            end if;
          end for;
        end interpolate;""",
    )
    names = ["low", "high", "a", "b[1]", "b[2]", "c", "d", "e[1]", "e[2]", "f", "g"]
    assert [value(model, name, u=3) for name in names] == [-3, 3, 18, 3, 0, 16, 5, 3, 9, 14, 39]
    assert [value(model, name, u=0.5) for name in ("d", "f")] == [0.25, 5]


def test_connected_components_and_inheritance(compiled):
    model = compiled(
        """
        extends Base(k = 3);
        Mass mass[2](C = {2, 4}, T(start = {300, 320}));
        Wall wall(G = k);
        Real mean = sum(mass.T)/2, both[2] = mass[:].port.T, total = sum(mass[i].C for i in 1:2);
        equation
        connect(mass[1].port, wall.a);
        connect(wall.b, mass[2].port);
        connect(heat, mass[1].heat);
        mass[2].heat = 0;""",
        """
        partial model Base parameter Real k = 1;
          Modelica.Blocks.Interfaces.RealInput heat; end Base;
        connector Port Real T; flow Real Q; end Port;
        model Mass parameter Real C = 1; Port port; Real T;
          Modelica.Blocks.Interfaces.RealInput heat;
        equation T = port.T; C*der(T) = port.Q + heat; end Mass;
        model Wall parameter Real G = 1; Port a, b;
        equation a.Q = G*(a.T - b.T); a.Q + b.Q = 0; end Wall;""",
    )
    assert model.names("input") == ["heat"]
    assert list(model.derivatives) == ["mass[1].T", "mass[2].T"]
    assert rates(model, heat=10) == [35, -15]
    assert [value(model, name) for name in ("mean", "both[2]", "total")] == [310, 320, 6]


def test_initial_equations_follow_the_parameters(compiled):
    model = compiled("""
        parameter Real k = 2, inflow = 6, area(fixed = false), double = 2*area;
        Real x, y, z(start = 9), w, level(start = 8, fixed = true) = 4*w;
        initial equation der(x) = 0; y = x + 1; double = 10*k;
        equation der(x) = inflow - k*x; der(y) = area; der(z) = 1; der(w) = 1;""")
    assert [model.variables[name].start for name in "xyzw"] == [3, 4, 9, 2]
    assert evaluate(model, model.starts["y"], k=3) == 3
    assert rates(model, k=3)[1] == 15


def test_a_coupled_steady_start_is_solved_once(compiled):
    with pytest.warns(ObserverWarning, match=r"M.mo:\d+:\d+: the initial equations for .* once"):
        model = compiled("""
            input Real u(start = 2);
            Real x(min = 0), y(min = 0);
            initial equation der(x) = 0; der(y) = 0;
            equation der(x) = u - x*y; der(y) = 2*x - y;""")
    assert [model.variables[name].start for name in "xy"] == approx([1, 2])


def test_unchecked_asserts_and_unset_parameters_are_warned_of(compiled):
    with pytest.warns(ObserverWarning) as caught:
        compiled("""parameter Real k; Real x; equation
            if x > 1 then der(x) = k; assert(x < 9, "high"); else der(x) = 2; end if;""")
    unset, unchecked = (str(one.message) for one in caught)
    assert "no value is given for k" in unset
    assert "M.mo:3:39: assert() is not checked" in unchecked


@pytest.mark.parametrize("level", [-1, 0, 4])
def test_guarded_roots_have_finite_derivatives_in_both_modes(compiled, level):
    model = compiled("""
        Real x[5];
        equation
        der(x) = {sqrt(max(x[1], 0)), max(0, x[2])^0.5, if x[3] > 0 then sqrt(x[3]) else 0,
          sign(x[4])*sqrt(abs(x[4])), if x[5] > 0 then 1/x[5] + log(x[5]) else 0};""")
    point = dict.fromkeys(model.derivatives, level)
    x = model.vector(model.derivatives)
    for reverse in (False, True):
        found = evaluate(model, ca.jtimes(rhs(model), x, ca.DM.ones(5), reverse), **point)
        expected = {-1: [0, 0, 0, 0.5, 0], 0: [0] * 5, 4: [0.25] * 4 + [3 / 16]}[level]
        assert found == approx(expected)


def test_a_subscript_may_vary(compiled):
    model = compiled("""
        parameter Real table[3, 2] = [1, 2; 3, 4; 5, 6];
        input Integer row(start = 1), column(start = 1);
        Real y = table[row, column];""")
    assert value(model, "y", row=3, column=2) == 6
    assert value(model, "y", row=2, **{"table[2,1]": 9}) == 9
    assert math.isnan(value(model, "y", row=4))


def test_shared_parameters_are_set_in_one_place(compiled):
    model = compiled(
        """parameter Fluid water(density = 3);
        inner parameter Real g = 2;
        Pipe pipe(fluid = water);""",
        """record Fluid parameter Real density = 1, heat = 4, both = density*heat; end Fluid;
        model Pipe parameter Fluid fluid; outer parameter Real g; Real x[4];
        parameter Real own = fluid.density;
        equation der(x) = {own, fluid.heat, fluid.both, g}; end Pipe;""",
    )
    assert model.names("parameter") == ["water.density", "water.heat", "g"]
    assert rates(model, g=5, **{"water.density": 7, "water.heat": 2}) == [7, 2, 14, 5]
