"""The arguments that every observer takes, and the constructor that a kind gets from its fields."""

import inspect
import re
import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from functools import wraps
from typing import TYPE_CHECKING, Any, TypeVar

from fmu_observers.common.errors import InputError, suggest
from fmu_observers.models.balances import Balance
from fmu_observers.models.model import DEFAULT_TOLERANCE, Model, Value
from fmu_observers.observers.priors import Input, Prior, Sensor

if TYPE_CHECKING:
    import pandas

Class = TypeVar("Class", bound=type)
# The default of a setting that a kind works out from the model, and that is a number from then on.
FROM_MODEL: Any = None


@dataclass(eq=False, repr=False)
class _Positional:
    model: Model
    measurements: Mapping[str, float | Sensor]


@dataclass(eq=False, repr=False, kw_only=True)
class ObserverOptions(_Positional):
    """What every kind of observer is given.

    Each kind names this among its bases once more, since editors that use Jedi do not see fields
    through a generic base such as `Observer[State]`.

    Args:
        model: the plant's model, from `load`.
        measurements: each measured variable, with its noise's standard deviation or a `Sensor`.
        correlations: of the sensors' noise, for pairs or groups: {"T1, T2": 0.9}.
        states: a `Prior` by name; `*` in a name matches any text, and exact names win.
        unknowns: a `Prior` for each parameter, input, computed variable or `bias(NAME)` to
            estimate.
        covariance: of the start, as a DataFrame whose rows and columns name states and unknowns,
            such as an earlier `estimate.covariance`. It replaces the `std` of those that it names.
        prior_correlations: in place of `covariance`, those of the errors of the starts, for pairs
            or groups of states and unknowns: {"UA, k": 0.9}.
        parameters: values of parameters, and of inputs that stay constant.
        inputs: parameters that `step` is given as inputs, beside the model's own. One that is under
            `parameters` too starts from that value, which helps an FMU that fails at its own start.
            Or an `Input` by name, for those that are delayed, interpolated or noisy.
        doses: for a state, the name of the column whose values are added to it, each just after
            its row's result. `step` takes that column among the inputs.
        batch: the name of the column at whose every change the states start again, while the
            unknowns carry on. `step` takes it among the inputs.
        outputs: variables to report, beside the states and the model's outputs.
        formulas: further quantities to report, by name: {"total": "A + 2*B"}.
        balances: a `Balance` for each quantity that the plant conserves; predictions keep them.
        time_unit: of times, delays, drifts and rates, such as "s", "min" or "h".
        tolerance: the relative tolerance of integration.
    """

    states: Mapping[str, Prior] | None = None
    unknowns: Mapping[str, Prior] | None = None
    covariance: "pandas.DataFrame | None" = None
    prior_correlations: Mapping[str, float] | None = None
    parameters: Mapping[str, Value] | None = None
    inputs: Sequence[str] | Mapping[str, Input] = ()
    correlations: Mapping[str, float] | None = None
    doses: Mapping[str, str] | None = None
    batch: str | None = None
    outputs: Sequence[str] = ()
    formulas: Mapping[str, str] | None = None
    balances: Mapping[str, Balance] | None = None
    time_unit: str = "s"
    tolerance: float = DEFAULT_TOLERANCE


OPTION_NAMES = tuple(option.name for option in fields(ObserverOptions))
# An observer keeps its options in `problem`, not as attributes. So a subclass that is a dataclass
# must not print or compare them, and a default left on the class would pass for the value.
for _option in fields(ObserverOptions):
    _option.repr = _option.compare = False
    if _option.name in vars(ObserverOptions):
        delattr(ObserverOptions, _option.name)


def explained(kind: Class) -> Class:
    """Make a dataclass of observers explain a misspelt keyword, and list the options in `help`.

    The options' descriptions replace the docstring's line "Those of every `Observer`".
    """
    signature = inspect.signature(kind)

    @wraps(kind.__init__)  # type: ignore[misc]
    def initialise(self: Any, /, *arguments: Any, **keywords: Any) -> None:
        for name in keywords:
            if name not in signature.parameters:
                hint = suggest(name, signature.parameters)
                raise InputError(f"There is no setting `{name}`. {hint}")
        given = signature.bind(*arguments, **keywords)
        given.apply_defaults()
        vars(self).update(given.arguments)  # past any property of a subclass with such a name
        self.__post_init__()

    kind.__init__ = initialise  # type: ignore[misc]
    shared = textwrap.dedent((ObserverOptions.__doc__ or "").partition("Args:")[2]).strip()
    kind.__doc__ = re.sub(
        r"( *)Those of every `Observer`.*",
        lambda line: textwrap.indent(shared, line[1]),
        kind.__doc__ or "",
    )
    return kind
