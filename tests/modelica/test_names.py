"""Lookup, modifiers and redeclarations: each model's right value is worked out by hand."""

import pytest
from pytest import approx

from fmu_observers.common.errors import InputError
from fmu_observers.modelica.compile import compile_modelica
from fmu_observers.modelica.plants import plant_path
from tests.modelica.evaluation import rates, value

LAWS = """
partial model Law parameter Real k = 1, j = 0; Real r; end Law;
model Linear extends Law; equation r = k + j; end Linear;
model Square extends Law; equation r = k^2 + j; end Square;
model Plain replaceable model L = Linear(k = 2); L law; end Plain;
model Constrained replaceable model L = Linear(k = 2) constrainedby Law(j = 100); L law;
end Constrained;
model Holder replaceable Linear law(k = 2) constrainedby Law(j = 100); end Holder;
function scale input Real x; input Real by = 2; output Real y; algorithm y := by*x; end scale;
package Water constant Real cp = 4; function heat input Real T; output Real h = cp*T; end heat;
end Water;
package Brine extends Water(cp = 3); end Brine;
"""
# The body of a model, and the value of its `y`.
VALUES = {
    "two functions of one name": (
        """model A function f output Real r = 1; end f; Real v = f(); end A;
        model B function f output Real r = 20; end f; Real v = f(); end B;
        A a; B b; Real y = a.v + b.v;""",
        21,
    ),
    "a derived package leaves its base": ("Real y = 10*Water.cp + Brine.cp;", 43),
    "an inherited function sees the derived": ("Real y = Water.heat(10) + Brine.heat(1);", 43),
    "a short package": ("package P = Brine(cp = 7); Real y = P.heat(1) + Brine.cp;", 10),
    "a short function": ("function f = scale(by = 5); Real y = f(1) + scale(10);", 25),
    "a short class": ("model S = Square(k = 3); S s(j = 1); Real y = s.r;", 10),
    "a short class in a chain": (
        "model S = Square(k = 3); model T = S(k = 4); T t; Real y = t.r;",
        16,
    ),
    "redeclare with modifier": ("Plain p(redeclare model L = Square(k = 3)); Real y = p.law.r;", 9),
    "redeclare keeps the original's": ("Plain p(redeclare model L = Square); Real y = p.law.r;", 4),
    "constrainedby modifies": ("Constrained p; Real y = p.law.r;", 102),
    "and alone survives": ("Constrained p(redeclare model L = Square); Real y = p.law.r;", 101),
    "a redeclared component": ("Holder h(redeclare Square law(k = 3)); Real y = h.law.r;", 109),
    "the outer modifier wins": (
        "model H = Holder(redeclare Square law(k = 3)); H h(law.k = 5); Real y = h.law.r;",
        125,
    ),
    "a class modified in extends": ("extends Plain(L(k = 3)); Real y = law.r;", 3),
    "a redeclared element": (
        "extends Plain; redeclare model L = Square(k = 6); Real y = law.r;",
        36,
    ),
    "class extends": (
        "extends Plain; redeclare model extends L(j = 1) Real s = 10*r; end L; Real y = law.s;",
        30,
    ),
    "a modifier reads where it is written": (
        "parameter Real j = 7; Square s(k = j, j = 1); Real y = s.r;",
        50,
    ),
    "a package passed down": (
        """model Pipe replaceable package Medium = Water; Real h = Medium.heat(1); end Pipe;
        model Line replaceable package Medium = Water; Pipe p(redeclare package Medium = Medium);
        end Line;
        Line a, b(redeclare package Medium = Brine); Real y = 10*a.p.h + b.p.h;""",
        43,
    ),
    "a base does not see its heir's names": (
        """package P constant Real c = 1; model B Real v = c; end B;
        model D extends B; parameter Real c = 20; end D; end P; P.D d; Real y = d.v + d.c;""",
        21,
    ),
    "own sign": (
        "function sign input Real x; output Real r = 7; end sign; Real y = sign(-2) + .sign(-2);",
        6,
    ),
    "a variable named like a function": ("Real sum = 2, y = sum*sum({1, 2});", 6),
    "an own time": ("parameter Real time = 5; Real y = time;", 5),
    "imports": (
        "import Water.*; import B = Brine; import Modelica.Constants.{e, T_zero};"
        "Real y = cp + B.cp + log(e) + T_zero;",
        8 - 273.15,
    ),
    "each, and values by element": (
        "Square s[2, 2](k = [1, 2; 3, 4], each j = 1); Real y = s[2, 1].r + sum(s.r);",
        44,
    ),
    "a record's value and its fields": (
        """record R parameter Real a = 1, b = 2*a; end R;
        parameter R first(a = 5), second(a = 1) = R(a = 2);
        Real y = first.b + second.a + second.b;""",
        16,
    ),
    "the nearest inner": (
        """model Leaf outer parameter Real g; Real v = g; end Leaf;
        model Branch inner parameter Real g = 20; Leaf leaf; end Branch;
        inner parameter Real g = 1; Leaf leaf; Branch b; Real y = leaf.v + b.leaf.v;""",
        21,
    ),
    "a base inherited twice counts once": (
        "model A extends Linear; end A; extends A; extends Linear; Real y = r;",
        1,
    ),
}
# In each body, @ marks the place that the message must give.
MISTAKES = [
    ("Linear law(@kk = 2);", "'Linear' has no 'kk' to modify. Did you mean 'k'"),
    ("extends Linear(@q = 2);", "has no 'q' to modify"),
    ("Real x(@strat = 1) = 2;", "Did you mean 'start'"),
    ("Plain p(redeclare model L = Square(@c = 3));", "has no 'c' to modify"),
    ("Linear law(k = 1, @k = 2);", "modified twice"),
    ("model F = Linear(final k = 2); F f(@k = 3);", "'f.k' is final"),
    ("extends Linear; parameter @Real k = 5;", r"also inherited.*extends Base\(k = "),
    ("Real x = 1; @Real x = 2;", "declared twice"),
    ("@model A extends A; end A; A a;", "extends itself"),
    ("model A @A a; end A; A a;", "contains itself"),
    ("outer parameter @Real g;", "inner g"),
    ("parameter @Real a = b, b = a; Real x[integer(a)];", "in terms of itself"),
    ("Linear law if false; Real y = @law.r;", "condition of its declaration is false"),
    ("Linear law[3](k = @{1, 2});", "2 values for 3 components"),
    ("Real y = Water.@cv;", "'Water' has no 'cv'"),
    ("@Buildings.Fluid.Pipe pipe;", "If it is a library"),
    ("Modelica.Units.SI.@Temprature T = 1;", "Did you mean 'Temperature'"),
    ("import Modelica.Blocks.*; Sources.@Step s;", "Standard Library, which was not found"),
    ("Real y = @scale(1, 2, 3);", "takes 2 inputs"),
    ("Real y = @scale(by = 2);", "input 'x' of 'scale' is missing"),
]


@pytest.mark.parametrize("kind", VALUES)
def test_the_value_is_the_specifications(compiled, kind):
    body, expected = VALUES[kind]
    assert value(compiled(body, LAWS), "y") == approx(expected)


@pytest.mark.parametrize(("body", "cause"), MISTAKES)
def test_mistakes_are_named_and_placed(compiled, body, cause):
    with pytest.raises(InputError, match=rf"M\.mo:2:{body.index('@') + 1}: .*{cause}"):
        compiled(body.replace("@", ""), LAWS)


def test_a_parameter_reaches_through_a_redeclaration(compiled):
    body = "parameter Real q = 3; Plain p(redeclare model L = Square(k = q)); Real y = p.law.r;"
    assert value(compiled(body, LAWS), "y", q=5) == 25


@pytest.mark.parametrize("file", ["Chemostat.mo", "chemostat.mo", "M.mo", "Parts.mo"])
def test_a_users_class_hides_the_built_in_plant_of_its_name(tmp_path, file):
    texts = {"M.mo": "model M Chemostat c; Parts p; end M;", "Parts.mo": "model Parts end Parts;"}
    texts[file] = (
        texts.get(file, "") + "model Chemostat Real x; equation der(x) = 7; end Chemostat;"
    )
    for name, text in texts.items():
        (tmp_path / name).write_text(text)
    assert rates(compile_modelica(tmp_path / "M.mo")) == [7]


def test_a_built_in_plant_keeps_its_own_parts(compiled):
    model = compiled("extends Column5;", "model BinaryColumn Real other = 1; end BinaryColumn;")
    assert rates(model) == rates(compile_modelica(plant_path("column5")))
