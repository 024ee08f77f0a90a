import math
import re
import warnings

from hypothesis import given, settings, strategies as st
from pytest import approx

from fmu_observers.common.errors import InputError
from fmu_observers.modelica import store
from fmu_observers.modelica.compile import compile_modelica
from tests.modelica.evaluation import rates

POINT = {"x": 0.7, "u": -1.3, "k": 2.1}
# Each form in Modelica and in Python.
FORMS = [
    ("({} + {})", lambda a, b: a + b),
    ("({} - {})", lambda a, b: a - b),
    ("({}*{})", lambda a, b: a * b),
    ("({}/(1 + ({})^2))", lambda a, b: a / (1 + b**2)),
    ("max({}, sin({}))", lambda a, b: max(a, math.sin(b))),
    ("(if x > u then {} else -{})", lambda a, b: a),
    ("(if k < 1 or not u < 0 then {} else sqrt(1 + abs({})))", lambda a, b: math.sqrt(1 + abs(b))),
    ("sum({{{}, {}}} .* {{2, 3}})", lambda a, b: 2 * a + 3 * b),
]


def combine(form, a, b):
    return form[0].format(a[0], b[0]), form[1](a[1], b[1])


expressions = st.recursive(
    st.sampled_from([*POINT.items(), ("2", 2), ("0.5", 0.5), ("0", 0)]),
    lambda inner: st.builds(combine, st.sampled_from(FORMS), inner, inner),
    max_leaves=10,
)


@settings(max_examples=8)
@given(st.lists(expressions, min_size=8, max_size=8))
def test_random_expressions_equal_python_before_and_after_storing(tmp_path_factory, cases):
    path = tmp_path_factory.mktemp("fuzz") / "M.mo"
    equations = "".join(f"{text} = der(y[{k + 1}]);\n" for k, (text, _) in enumerate(cases))
    path.write_text(
        f"model M parameter Real k = 0; input Real u; Real x, y[8];"
        f" equation der(x) = 0;\n{equations}end M;"
    )
    model = compile_modelica(path)
    assert rates(model, **POINT)[1:] == approx([number for _, number in cases])
    assert rates(store.loads(store.dumps(model)), **POINT) == rates(model, **POINT)


SEED = """model M
  function f input Real v[:]; output Real s; algorithm s := 0;
    for i in 1:size(v, 1) loop if v[i] > 0 then s := s + v[i]; end if; end for; end f;
  parameter Integer n = 3; parameter Real k = 2, A[2, 2] = [1, k; 3, 4]; input Real u(start = 1);
  Real x[n](each start = k), y(min = 0), z[2];
initial equation x[1] = 2*k;
equation
  for i in 1:n loop der(x[i]) = u - k*x[i]/i; end for;
  if u > 1 then y = f(x); else y = sqrt(max(x[n], 0)); end if;
  z = A*x[1:2];
end M;"""
PIECES = re.findall(r"\w+|:=|\S", SEED)
OPERANDS = [k for k, piece in enumerate(PIECES) if re.fullmatch(r"\d|[a-zA]", piece)]
STRANGERS = [
    *("0", "7", "0.5", "1e400", "n", "k", "u", "x", "y", "z", "A", "i", "time", "true", '"text"'),
    *("der(y)", "der(x)", "pre(y)", "x[0]", "x[u]", "A[1]", "{1, 2}", "(1:0)", "(1/0)", "f(z)", ""),
]
edits = st.tuples(st.sampled_from(OPERANDS), st.sampled_from(STRANGERS))


@settings(max_examples=40)
@given(st.lists(edits, min_size=1, max_size=2))
def test_a_damaged_model_compiles_or_is_refused_with_a_place(tmp_path_factory, changes):
    path = tmp_path_factory.mktemp("fuzz") / "M.mo"
    path.write_text(" ".join(dict(changes).get(k, piece) for k, piece in enumerate(PIECES)))
    try:
        with warnings.catch_warnings(action="ignore"):
            model = compile_modelica(path)
    except InputError as error:
        assert re.match(r".*M\.mo:\d+:\d+: \S", str(error))
    else:
        assert list(store.loads(store.dumps(model)).variables) == list(model.variables)
