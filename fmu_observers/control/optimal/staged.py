"""A programme whose stages are simulated, handed to IPOPT with its sparse derivatives."""

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any

import casadi as ca
import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import RunError
from fmu_observers.control.expansion import MAX_MIXED, Expansion
from fmu_observers.control.optimal.ipopt import Budget, NlpIterate, run_ipopt

# Differences are less exact than formulas, so a cost that has stopped changing counts as least.
_IPOPT = {
    "tol": 1e-7,
    "acceptable_tol": 1e-2,
    "acceptable_compl_inf_tol": 1e-6,
    "acceptable_obj_change_tol": 1e-7,
    "acceptable_iter": 8,
    "bound_relax_factor": 0,  # an FMU may refuse a value just past a bound
}
_QUASI_NEWTON = {"hessian_approximation": "limited-memory", "limited_memory_max_history": 30}


class StagedProgramme:
    """Its cost, and then its constraints, are `of_results`·results(v) + `of_unknowns`·v.

    Args:
        results, expand: the results of every stage at the unknowns v, and their derivatives.
        places: for each stage, the entries of v that its derivatives are in.
    """

    def __init__(
        self,
        results: Callable[[Array], Array],
        expand: Callable[[Array], Expansion],
        places: NDArray[np.intp],
        of_results: sparse.csr_array,
        of_unknowns: sparse.csr_array,
    ) -> None:
        self._places, self._of_results, self._of_unknowns = places, of_results, of_unknowns
        self._rows = np.arange(of_results.shape[1]).reshape(len(places), -1)
        # IPOPT asks for the cost and for the constraints of one point in separate calls.
        self._results = lru_cache(1)(lambda point: results(np.frombuffer(point)).ravel())
        self._expansion = lru_cache(1)(lambda point: expand(np.frombuffer(point)))

    def minimise(
        self, first: Array, bounds: tuple[Array, Array], lowest: Sequence[float], budget: Budget
    ) -> NlpIterate:
        """`lowest` is for the last constraints; those before are equalities."""
        count, size = self._of_unknowns.shape
        v, none, f, g = (np.ones((k, 1)) for k in (size, 0, 1, count - 1))
        linked = abs(self._of_results) @ self._by_stage(1.0, self._rows) + abs(self._of_unknowns)
        values, errors = self._values, list[BaseException]()
        programme = _Function(values, [v], [f, g], errors)
        options: dict[str, Any] = {
            "grad_f": _Function(
                lambda p, _: [values(p)[0], self._jacobian(p)[:1].T], [v, none], [f, v], errors
            ),
            "jac_g": _Function(
                lambda p, _: [values(p)[1], self._jacobian(p)[1:]],
                [v, none],
                [g, linked[1:]],
                errors,
            ),
            "no_nlp_grad": True,
            "ipopt": _IPOPT | _QUASI_NEWTON,
        }
        if self._places.shape[1] <= MAX_MIXED:
            upper = sparse.triu(self._by_stage(1.0, self._places))
            options["hess_lag"] = _Function(self._hessian, [v, none, f, g], [upper], errors)
            options["ipopt"] = _IPOPT
        unknowns = ca.MX.sym("unknowns", size)
        symbols = dict(zip("xfg", (unknowns, *programme(unknowns)), strict=True))
        lowest = [0.0] * (count - 1 - len(lowest)) + list(lowest)
        found = run_ipopt(symbols, first, bounds, lowest, budget, options)
        if errors:
            raise errors[0]
        return found

    def _values(self, point: bytes) -> list[Array]:
        values = self._of_results @ self._results(point) + self._of_unknowns @ np.frombuffer(point)
        return np.split(values, [1])

    def _jacobian(self, point: bytes) -> sparse.csr_array:
        stages = self._by_stage(self._expansion(point).jacobians, self._rows)
        return self._of_results @ stages + self._of_unknowns

    def _hessian(self, point: bytes, _: bytes, cost: bytes, multipliers: bytes) -> list[Any]:
        weights = self._of_results.T @ np.frombuffer(cost + multipliers)
        stages = self._expansion(point).hessians(weights.reshape(self._rows.shape))
        return [self._by_stage(stages, self._places)]

    def _by_stage(self, values: Array | float, rows: NDArray[np.intp]) -> sparse.csr_array:
        """A dense block for each stage, in its `rows` and in the columns of its unknowns."""
        entries, i, j = np.broadcast_arrays(values, rows[:, :, None], self._places[:, None])
        size = self._of_unknowns.shape[1]
        shape = size if rows is self._places else rows.size, size
        return sparse.csr_array((entries.ravel(), (i.ravel(), j.ravel())), shape)


class _Function(ca.Callback):
    """A Python function of vectors as bytes. `takes` and `gives` show where entries can be.

    A failure of the model gives NaN, from which IPOPT steps back. Any other cannot pass through
    IPOPT, and is left in `errors`.
    """

    def __init__(
        self,
        function: Callable[..., list[Any]],
        takes: Sequence[Any],
        gives: Sequence[Any],
        errors: list[BaseException],
    ) -> None:
        super().__init__()
        self._function, self._errors = function, errors
        self._takes, self._gives = (
            [sparse.csc_array(part).sorted_indices() for part in parts] for parts in (takes, gives)
        )
        self.construct("simulated", {})

    def get_n_in(self) -> int:
        return len(self._takes)

    def get_n_out(self) -> int:
        return len(self._gives)

    def get_sparsity_in(self, index: int) -> ca.Sparsity:
        return _sparsity(self._takes[index])

    def get_sparsity_out(self, index: int) -> ca.Sparsity:
        return _sparsity(self._gives[index])

    def has_eval_buffer(self) -> bool:
        return True

    def eval_buffer(self, arguments: Sequence[Any], results: Sequence[Any]) -> int:
        try:
            if self._errors:
                raise RunError
            with np.errstate(all="ignore"):
                found = self._function(*(bytes(argument or b"") for argument in arguments))
        except BaseException as error:
            self._errors += [] if isinstance(error, RunError) else [error]
            found = [np.nan] * len(results)
        for result, values, pattern in zip(results, found, self._gives, strict=True):
            if result is not None:
                if sparse.issparse(values):
                    entries = pattern.tocoo()
                    values = values.tocsr()[entries.row, entries.col]
                np.frombuffer(result)[:] = values
        return 0


def _sparsity(pattern: sparse.csc_array) -> ca.Sparsity:
    return ca.Sparsity(*pattern.shape, pattern.indptr.tolist(), pattern.indices.tolist())
