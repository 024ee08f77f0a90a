"""The observer method: a right-hand side whose first integrals resist integration errors.

Busvelle, Kharab, Maciejewski and Strelcyn, "Numerical Integration of Differential Equations in
the Presence of First Integrals: Observer Method".
"""

from collections.abc import Callable
from typing import Any, Literal, get_args

import numpy as np
from numpy.typing import ArrayLike

from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import InputError, suggest
from fmu_observers.models.differences import central_differences

Form = Literal["simple", "normalised", "penalty", "normalised-penalty"]
# The best relative step of a central difference.
_STEP = np.finfo(float).eps ** (1 / 3)


def keep_integrals(
    rhs: Callable[..., ArrayLike],
    integrals: Callable[[Array], ArrayLike],
    level: ArrayLike,
    *,
    gain: ArrayLike = 1.0,
    form: Form = "simple",
    weights: ArrayLike = 1.0,
    jacobian: Callable[[Array], ArrayLike] | None = None,
    partial: bool = False,
) -> Callable[..., Array]:
    """Change a differential equation so that integrating it keeps its conserved quantities.

    A term is added to `rhs` that draws H = `integrals(x)` back to `level`.

    The term is zero on the level, so exact solutions stay as they are. With D = ∂H/∂x and
    K = diag(gain), it is M K (level - H), where M is for each `form`:

        simple               D⁺ = Dᵀ(DDᵀ)⁻¹, so that each error decays as exp(-gain·t)
        penalty              Dᵀ
        normalised           D⁺ / ‖D⁺ diag(weights)‖
        normalised-penalty   Dᵀ / ‖Dᵀ diag(weights)‖

    Args:
        rhs: the right-hand side, called as `rhs(t, x, *args)`.
        integrals: gives the conserved quantities of a state.
        level: the values to keep; usually `integrals(x0)`.
        gain, weights: positive; one number, or one for each integral.
        form: one of the four above.
        jacobian: D as a function of x; by default from central differences.
        partial: whether H is constant on that level only. The part of `rhs` that changes H is
            then taken out too.

    Returns:
        A right-hand side like `rhs`, for `scipy.integrate.solve_ivp` or any other solver.

    Example:
        An oscillator whose energy has grown to 4 is drawn back to 1:

        >>> import fmu_observers as fo
        >>> from scipy.integrate import solve_ivp
        >>> rhs = fo.keep_integrals(lambda t, x: [x[1], -x[0]], lambda x: [x @ x], [1.0])
        >>> x = solve_ivp(rhs, (0, 20), [2.0, 0.0], rtol=1e-6).y[:, -1]
        >>> print((x @ x).round(3))
        1.0
    """
    if form not in get_args(Form):
        raise InputError(f"There is no form '{form}'. {suggest(str(form), get_args(Form))}")
    target = _numbers("level", level, np.size(level))
    gains, β = _numbers("gain", gain, len(target)), _numbers("weights", weights, len(target))
    if min(gains.min(), β.min()) <= 0:
        raise InputError("`gain` and `weights` must be greater than 0.")

    def values(x: Array) -> Array:
        found = np.asarray(integrals(x), dtype=float).reshape(-1)
        if len(found) != len(target):
            raise InputError(
                f"`integrals` gives {len(found)} values, and `level` has {len(target)}."
            )
        return found

    def kept(t: float, x: ArrayLike, *args: Any) -> Array:
        x = np.asarray(x, dtype=float)
        if x.ndim == 2:  # SciPy's `vectorized`
            raise InputError("This right-hand side takes one state at a time: drop `vectorized`.")
        f, error = np.asarray(rhs(t, x, *args), dtype=float), target - values(x)
        D = _differences(values, x) if jacobian is None else np.atleast_2d(jacobian(x))
        if D.shape != (len(target), len(x)):
            raise InputError(f"`jacobian` must give {len(target)} rows of {len(x)} numbers.")
        if not np.isfinite(D).all():  # a trial step left the domain, and the solver will retry
            return np.full_like(f, np.nan)
        if partial:
            f = f - right_inverse(D) @ (D @ f)
        M = D.T if form.endswith("penalty") else right_inverse(D)
        size = np.linalg.norm(M * β) if form.startswith("normalised") else 1.0
        return f + M @ (gains * error) / (size or 1.0)

    return kept


def right_inverse(matrix: Array) -> Array:
    """Dᵀ(DDᵀ)⁻¹, damped so that it stays finite where the rows of D are dependent or zero."""
    sizes = np.sqrt((matrix * matrix).sum(axis=1))
    sizes[sizes == 0] = 1.0
    unit = matrix / sizes[:, None]
    gram = unit @ unit.T
    gram.flat[:: len(gram) + 1] += 1e-12
    return np.linalg.solve(gram, unit).T / sizes


def _differences(function: Callable[[Array], Array], x: Array) -> Array:
    steps = _STEP * np.maximum(np.abs(x), 1e-2 * np.abs(x).max() or 1.0)
    return central_differences(function, x, steps)


def _numbers(name: str, given: ArrayLike, count: int) -> Array:
    try:
        numbers = np.broadcast_to(np.asarray(given, dtype=float), count)
    except (TypeError, ValueError):
        numbers = np.empty(0)
    if not len(numbers) or not np.isfinite(numbers).all():
        raise InputError(f"`{name}` must be a finite number, or one for each integral.")
    return numbers
