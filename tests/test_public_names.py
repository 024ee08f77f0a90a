"""Every public name says what it takes and gives, and has an example that runs."""

import doctest
import inspect
import re
from functools import cached_property

import pytest

import fmu_observers as fo
from fmu_observers import control

pytestmark = pytest.mark.filterwarnings("ignore::fmu_observers.ObserverWarning")
PUBLIC = {
    name: value
    for package in (fo, control)
    for name in package.__all__
    if callable(value := getattr(package, name))
}
each_public_name = pytest.mark.parametrize("name", PUBLIC)


def with_members(name):
    """The object, and the public methods and properties that this package gives it."""
    value = PUBLIC[name]
    yield name, value
    for member in dir(value) if inspect.isclass(value) else ():
        owner = next(base for base in value.__mro__ if member in vars(base))
        kinds = (property, cached_property, classmethod, staticmethod, type(with_members))
        if (
            not member.startswith("_")
            and owner.__module__.startswith("fmu_observers")
            and isinstance(vars(owner)[member], kinds)
        ):
            yield f"{name}.{member}", getattr(value, member)


def described(doc):
    """The names that head an entry under Args or Attributes."""
    sections = re.findall(r"^(?:Args|Attributes):\n((?:    .*\n?)+)", doc, re.M)
    heads = re.findall(r"^    ([\w*, ]+): \S", "".join(sections), re.M)
    return {name.strip(" *") for head in heads for name in head.split(",")}


def faults(value):
    doc = inspect.getdoc(value) or ""
    summary = doc.partition("\n")[0]
    if not summary.endswith(".") or re.search(r"[=θ∂Σ]", re.sub("`.*?`", "", summary)):
        yield "a first line in plain words"
    if not callable(value) or (inspect.isclass(value) and issubclass(value, Exception)):
        return
    signature = inspect.signature(value)
    yield from sorted(signature.parameters.keys() - {"self"} - described(doc))
    yield from (f"no private {name}" for name in signature.parameters if name.startswith("_"))
    gives = inspect.isroutine(value) and signature.return_annotation not in (None, "None")
    if gives and not re.search(r"^(Returns|Yields):\n    \S", doc, re.M):
        yield "Returns"


@each_public_name
def test_parameters_and_results_are_described(name):
    lacking = {label: list(faults(value)) for label, value in with_members(name)}
    assert {label: what for label, what in lacking.items() if what} == {}


def test_the_check_finds_what_is_missing():
    def scale(x: float, factor: float) -> float:
        """y = factor·x.

        Args:
            x: a number, which `factor` multiplies.
        """

    assert list(faults(scale)) == ["a first line in plain words", "factor", "Returns"]


@each_public_name
def test_examples_run(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert ">>> " in PUBLIC[name].__doc__
    runner, printed = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS), []
    for label, value in with_members(name):
        example = doctest.DocTestParser().get_doctest(value.__doc__ or "", {}, label, None, 0)
        assert not runner.run(example, out=printed.append).failed, "".join(printed)
