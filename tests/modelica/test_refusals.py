import pytest

from fmu_observers.common.errors import InputError
from fmu_observers.modelica.flatten import model

X = "Real x; equation der(x) = 1;"
EXTERNAL = 'function f input Real x; output Real y; external "C"; end f;'
NEWTON = """function f input Real x; output Real y;
algorithm y := x; while y*y - x > 1e-9 loop y := (y + x/y)/2; end while; end f;"""

# In each body, @ marks the place that the message must give.
BEYOND_THE_COMPILER = [
    ("Real x; equation der(x) = @delay(x, time, 9);", "a delay whose length varies"),
    ("input Real u; Real y; equation @y = der(u);", r"der\(\) of an input, 'u'"),
    ("input Real u; Real x, v; equation der(x) = v; @x = u;", r"der\(\) of an input, 'u'"),
    ("Integer n, m; equation @n + m = 3; n - m = 1;", "n, m is part of an algebraic loop"),
    ("Modelica.Blocks.Sources.@Sine s;", "Modelica Standard Library"),
    ("@Real x[60000]; equation der(x) = x;", "more than 50,000 variables"),
    ("Real x; equation der(x) = sum(@ones(1000, 1000));", "more than 100,000 elements"),
]
MISTAKES = [
    ("equation for i @+ 1 loop end for;", "syntax error: [^×]*$"),
    ("Real @x\n Real y;", "syntax error"),
    ("Real level; equation der(level) = -@levl;", "'levl' is not declared. Did you mean 'level'"),
    (f"Real y, z; {X} y = 1; @y = 2;", "one too many, while no equation is left to decide z"),
    ("parameter @Real k = sqrt(-1);", "'k' comes out as nan"),
    ("@Real x(min = 2, max = 1); equation der(x) = 1;", "min of 'x' is above"),
    ('parameter Real k = -1; equation @assert(k > 0, "k is negative");', "k is negative"),
    (
        "Real x(fixed = true); initial equation @x = 2; equation der(x) = 1;",
        "initial condition is one too many",
    ),
    ("Real x; initial equation @x^2 = -1; equation der(x) = 1;", "could not be solved"),
    (f"Real y, z; {X} @y + z = x; 2*y + 2*z = 1;", "equations for y, z are singular"),
    (f"Boolean b; {X} @b = noEvent(x > 1);", "change the discrete b with no event"),
    (f"Real y = time; {X} when x > 1 then @reinit(y, 0); end when;", "needs a state"),
    ("Real x; equation der(x) = @delay(x, -1);", "this delay is -1"),
    (
        "Real x(start = 1, fixed = true); @Real y(start = 5, fixed = true);"
        "equation der(x) = 1; y + sin(y) = x;",
        "initial condition is one too many",
    ),
]


def refusal(compiled, body, cause):
    lines = f"model M\n{body}".split("@")[0].split("\n")
    place = rf"M\.mo:{len(lines)}:{len(lines[-1]) + 1}: "
    with pytest.raises(InputError, match=f"{place}.*{cause}") as caught:
        compiled(body.replace("@", ""))
    return str(caught.value)


@pytest.mark.parametrize(("body", "cause"), BEYOND_THE_COMPILER)
def test_valid_modelica_is_refused_by_name_and_place(compiled, body, cause):
    assert "Export an FMU from a Modelica tool" in refusal(compiled, body, cause)


@pytest.mark.parametrize(("body", "cause"), MISTAKES)
def test_mistakes_are_named_and_placed(compiled, body, cause):
    refusal(compiled, body, cause)


def test_an_unbalanced_model_gives_its_counts(compiled):
    with pytest.raises(InputError, match="1 equations for 2 unknowns"):
        compiled(f"Real y; {X}")


@pytest.mark.parametrize("function", [EXTERNAL, NEWTON])
def test_functions_that_cannot_be_unrolled(compiled, function):
    with pytest.raises(InputError, match=r"M\.mo:\d+:\d+: .*Export an FMU"):
        compiled("Real x; equation der(x) = f(x);", function)


def test_places_count_characters_and_name_the_right_file(compiled, tmp_path):
    (tmp_path / "Part.mo").write_text(
        'model Part "°é"\nReal y "温度"; equation y = delay(time, time); end Part;',
        encoding="utf-8",
    )
    with pytest.raises(InputError, match=r"Part\.mo:2:27: a delay whose length varies"):
        compiled('Part part "ü";')


def test_nesting_without_end_is_a_refusal(compiled):
    with pytest.raises(InputError, match=r"M\.mo:\d+:\d+: .*nested"):
        compiled(f"Real x; equation der(x) = {'(' * 20000}x{')' * 20000};")


def test_endless_work_is_stopped(compiled, monkeypatch):
    monkeypatch.setattr(model, "MAX_WORK", 1000)
    with pytest.raises(InputError, match="more than 1,000 operations"):
        compiled("Real x = sum(i*j for i in 1:9999, j in 1:9999);")
