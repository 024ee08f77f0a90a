"""Parts of the language beyond plain equations, each against a value worked out by hand."""

import math

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from pytest import approx

import fmu_observers as fo
from fmu_observers.common.errors import InputError
from fmu_observers.modelica.compile import compile_modelica
from tests.modelica.evaluation import rates, value

SEARCH = """function search input Real x, t[:, 2]; output Real y; protected Integer i = 1;
algorithm while x >= t[i + 1, 1] loop i := i + 1; end while;
  y := t[i, 2] + (t[i + 1, 2] - t[i, 2])*(x - t[i, 1])/(t[i + 1, 1] - t[i, 1]); end search;"""
JUMPS = """function jumps input Real x[:]; output Real s = 0;
algorithm
  for row in 1:2 loop
    for v in x loop
      if v > 2 then break; elseif v < -2 then s := -s; return; end if;
      s := s + row*v;
    end for;
    s := s + 10;
  end for;
  s := 2*s;
end jumps;"""


def test_a_while_loop_may_search_a_table(compiled):
    model = compiled("input Real u; Real y = search(u, [0, 0; 1, 10; 4, 16; 5, 0]);", SEARCH)
    points = [0, 0.5, 1, 2, 4.9]
    assert [value(model, "y", u=u) for u in points] == approx(
        np.interp(points, [0, 1, 4, 5], [0, 10, 16, 0])
    )
    assert math.isnan(value(model, "y", u=6))


@pytest.fixture(scope="module")
def jumping(tmp_path_factory):
    path = tmp_path_factory.mktemp("jumps") / "M.mo"
    path.write_text(f"model M input Real u[3]; Real y = jumps(u); end M; {JUMPS}")
    return compile_modelica(path)


@settings(max_examples=60)
@given(st.lists(st.integers(-4, 4), min_size=3, max_size=3))
def test_break_and_return_equal_pythons(jumping, x):
    def jumps():
        s = 0
        for row in (1, 2):
            for v in x:
                if v > 2:
                    break
                if v < -2:
                    return -s
                s += row * v
            s += 10
        return 2 * s

    assert value(jumping, "y", **{f"u[{k}]": v for k, v in enumerate(x, 1)}) == jumps()


def test_arrays_of_every_kind_of_subscript(compiled):
    model = compiled("""
        type Species = enumeration(A, B);
        parameter Real k[Species] = {3, 5}, on[Boolean] = {7, 11}, none[0, 2] = zeros(0, 2);
        parameter Real A[:, size(A, 1)] = {i + 10*j for i in 1:2, j in 1:2};
        Real x[3](start = {1, 2, 4});
        Real y = sum(k[s]*Integer(s) for s in Species) + on[false] + size(none, 2) + A[1, 2];
        equation der(x[1]) = 1; der(x[2:end]) = x[1:end - 1];""")
    assert (value(model, "y"), rates(model)) == (13 + 7 + 2 + 12, [1, 1, 2])


def test_functions_of_records_and_of_functions(compiled):
    model = compiled(
        """parameter Integer n = 4; input Real u(start = 2); Point p = moved(Point(y = 1), u);
        Real y = twice(function scaled(by = u), p.x) + p.y + factorial(n);""",
        """record Point Real x = 3, y; end Point;
        function moved input Point p; input Real d; output Point q = p;
        algorithm q.x := q.x + d; end moved;
        partial function Map input Real x; output Real y; end Map;
        function scaled extends Map; input Real by; algorithm y := by*x; end scaled;
        function twice input Map f; input Real x; output Real y = f(f(x)); end twice;
        function factorial input Integer n; output Integer f;
        algorithm f := if n < 2 then 1 else n*factorial(n - 1); end factorial;""",
    )
    assert value(model, "y", u=3) == 9 * 6 + 1 + 24


def test_an_algorithm_runs_in_order_and_may_share_an_array_with_equations(compiled):
    model = compiled("""
        input Real u; Real s(start = 1), v[3];
        algorithm for i in 1:2 loop s := s*u + v[3]; v[i] := s; end for;
        equation v[3] = 10;""")
    assert [value(model, name, u=2) for name in ("v[1]", "v[2]", "s")] == [12, 34, 34]


def test_streams_mix_by_their_flows(compiled):
    model = compiled(
        """input Real q(start = 1);
        Feed hot(h = 80, m = 3), cold(h = 20, m = q); Nested sink;
        equation connect(hot.port, sink.port); connect(cold.port, sink.port);""",
        """connector Port Real p; flow Real m; stream Real h; end Port;
        model Feed parameter Real h; input Real m; Port port; Real actual = actualStream(port.h);
        equation port.m = -m; port.h = h; end Feed;
        model Sink Port port; Real h = inStream(port.h); equation port.p = 1; port.h = 5; end Sink;
        model Nested Port port; Sink tank; equation connect(port, tank.port); end Nested;""",
    )
    names = ("sink.tank.h", "cold.actual", "sink.tank.port.m")
    assert [value(model, name) for name in names] == approx([65, 20, 4])
    assert [value(model, name, q=-1) for name in names] == approx([80, 80, 2])
    assert value(model, "cold.actual", q=-4) == approx((3 * 80 + 5) / 4)


def test_a_port_with_no_flow_is_between_its_neighbours(compiled):
    model = compiled("""input Real m; Real h;
        equation semiLinear(m, 80, h) + semiLinear(-m, 20, h) = 0;""")
    assert [value(model, "h", m=m) for m in (1e-9, 0, -2)] == approx([80, 50, 20])


def test_tanks_in_series_may_start_empty(tmp_path):
    (tmp_path / "M.mo").write_text("""model M Real a, b, c, out; equation
        der(a) = 1 - sqrt(a); der(b) = sqrt(a) - sqrt(b); der(c) = sqrt(b) - sqrt(c);
        der(out) = sqrt(c); end M;""")
    last = fo.simulate(tmp_path / "M.mo", 50, 25).iloc[-1]
    assert last[["a", "b", "c", "out"]].tolist() == approx([1, 1, 1, 47], rel=1e-6)


def test_a_bus_holds_the_signals_that_are_connected_to_it(compiled):
    model = compiled(
        """Sender a(level = 3), b(level = 20); Receiver r; Bus bus;
        equation connect(a.bus, bus.first); connect(b.bus, bus.second); connect(bus, r.bus);""",
        """expandable connector Part Real unused; end Part;
        expandable connector Bus Part first; Part second; end Bus;
        connector Signal = output Real;
        model Sender parameter Real level; Part bus; Signal y = level, z = 2*level;
        equation connect(y, bus.v[1]); connect(bus.v[2], z); end Sender;
        model Receiver Bus bus; Signal u[2], w[2]; Real y = u[2] + w[1];
        equation connect(bus.first.v, u); connect(w, bus.second.v); end Receiver;""",
    )
    assert value(model, "r.y") == 26
    assert "bus.first.unused" not in model.variables


def test_a_parameter_that_chooses_a_string_is_structural(compiled):
    model = compiled("""parameter Boolean metric = false;
        Real x(unit = if metric then "m" else "ft") = 1;""")
    assert (model.variables["x"].unit, model.variables["metric"].role) == ("ft", "computed")


def test_old_spelling_is_taken(compiled):
    model = compiled("""
        annotation(uses(Modelica(version = "2.2")), Icon(Rectangle(extent = [0, 0; 1, 1])));
        parameter Real k(unit = "mol/L/min") := .5 "a " + "rate";
        Modelica.SIunits.Temp_K T[2](start = 2) annotation(extent = [0, 0; 1, 1]);
        equation
        annotation(Diagram);
        if initial() then T[2] = 6*k; end if;
        der(T) = T*-k^-1;""")
    assert rates(model) == [-4, -6]
    assert model.variables["k"].description == "a rate"


def test_long_sums_and_chains(compiled):
    chain = "".join(f"parameter Real p{k} = p{k + 1} + 1;" for k in range(300))
    model = compiled(
        f"{chain} parameter Real p300 = 0; Real x; equation der(x) = p0{' + 1' * 3000};"
    )
    assert rates(model) == [3300]


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ("Clock c = Clock(1);", "clocked"),
        ("operator record C Real re; end C; C a(re = 1), b = a + a;", "overloaded operator"),
        ('String s; Real y = if s == "a" then 1 else 0; equation s = "a";', "strings"),
        ("function f input Real x; output Real y = if x > 0 then f(x - 1) else 0; end f;"
         "Real y = f(time);", "recursion"),
    ],
)  # fmt: skip
def test_what_is_beyond_the_compiler_is_named(compiled, body, cause):
    with pytest.raises(InputError, match=rf"M\.mo:2:\d+: .*{cause}.*Export an FMU"):
        compiled(body)
