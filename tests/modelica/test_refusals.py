import pytest

from fmu_observers.common.errors import InputError, ObserverWarning
from fmu_observers.modelica.flatten import model

X = "Real x; equation der(x) = 1;"
EXTERNAL = 'function f input Real x; output Real y; external "C"; end f;'
NEWTON = """function f input Real x; output Real y;
algorithm y := x; while y*y - x > 1e-9 loop y := (y + x/y)/2; end while; end f;"""

# In each body, @ marks the place that the message must give.
BEYOND_THE_COMPILER = [
    (f"{X}\n  @when x > 1 then reinit(x, 0); end when;", "`when` makes an event"),
    (f"discrete @Real d; {X} d = 1;", "discrete variable"),
    (f'{X} @terminate("done");', "terminate"),
    (f"@Boolean b; {X} b = x > 1;", "'b' is a discrete variable"),
    ("Real x; equation der(x) = if @sample(0, 1) then 1 else 0;", r"sample\(\)"),
    ("Real x; equation der(x) = @delay(x, 1.0);", r"delay\(\)"),
    (f"Real y, z; {X} @y + z = x; y - z = 1;", "algebraic loop in y, z"),
    (f"Real y; {X} @y + sin(y) = x;", "implicit in 'y'"),
    (f"Real y; {X} @y + sign(y) = x;", "implicit in 'y'"),
    (f"Real y; {X} @y^2 = x;", "implicit in 'y'"),
    ("Real x, v; equation der(x) = v; @x = sin(time);", "constrains x.*higher index"),
    ("input @Real u; Real y; equation y = der(u);", r"der\(u\)"),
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


def test_pulses_in_time_are_warned_of_and_a_single_step_is_not(compiled):
    conditions = {
        "window": "time > 1 and time < 2",
        "step": "time > 1",
        "train": "mod(time, 10) < 1",
        "level": "level > 1 and level < time",
        "near": "abs(time - 5) < 1",
    }
    rates = "".join(f"der({x}) = if {test} then 1 else 0;" for x, test in conditions.items())
    with pytest.warns(ObserverWarning, match="rate of window, train, near more than once"):
        compiled(f"Real {', '.join(conditions)}; equation {rates}")


def test_an_unbalanced_model_gives_its_counts(compiled):
    with pytest.raises(InputError, match="1 equations for 2 unknowns"):
        compiled(f"Real y; {X}")


@pytest.mark.parametrize("function", [EXTERNAL, NEWTON])
def test_functions_that_cannot_be_unrolled(compiled, function):
    with pytest.raises(InputError, match=r"M\.mo:\d+:\d+: .*Export an FMU"):
        compiled("Real x; equation der(x) = f(x);", function)


def test_places_count_characters_and_name_the_right_file(compiled, tmp_path):
    (tmp_path / "Part.mo").write_text(
        'model Part "°é"\nReal y "温度"; equation y = cos(y); end Part;', encoding="utf-8"
    )
    with pytest.raises(InputError, match=r"Part\.mo:2:23: this equation is implicit in 'part.y'"):
        compiled('Part part "ü";')


def test_nesting_without_end_is_a_refusal(compiled):
    with pytest.raises(InputError, match=r"M\.mo:\d+:\d+: .*nested"):
        compiled(f"Real x; equation der(x) = {'(' * 20000}x{')' * 20000};")


def test_endless_work_is_stopped(compiled, monkeypatch):
    monkeypatch.setattr(model, "MAX_WORK", 1000)
    with pytest.raises(InputError, match="more than 1,000 operations"):
        compiled("Real x = sum(i*j for i in 1:9999, j in 1:9999);")
