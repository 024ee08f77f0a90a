"""IPOPT, run within a budget and with its progress shown."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from fmu_observers.common.arrays import Array
from fmu_observers.common.progress import Advance

OUT_OF_TIME = "User_Requested_Stop"
# In the scales of the constraints: how far a trial may break them and still count as a plan.
FEASIBLE = 1e-4
_CASADI = {"print_time": False, "show_eval_warnings": False, "calc_lam_p": False}
_IPOPT = {
    "print_level": 0,
    "sb": "yes",
    "mu_strategy": "adaptive",
    "honor_original_bounds": "yes",
    "acceptable_constr_viol_tol": 1e-6,
    "constr_viol_tol": 1e-6,
}


@dataclass(frozen=True)
class Budget:
    """The `iterations` of one programme, and the `seconds` of the whole search."""

    iterations: int
    seconds: float
    advance: Advance
    began: float = field(default_factory=time.monotonic)

    @property
    def spent(self) -> bool:
        return time.monotonic() - self.began > self.seconds


class NlpIterate(NamedTuple):
    """IPOPT's last point, whether or not it `converged`, and its word for how it ended."""

    converged: bool
    feasible: bool
    status: str
    cost: float
    unknowns: Array
    multipliers: Array


def run_ipopt(
    programme: Mapping[str, ca.MX],
    first: Array,
    bounds: tuple[Array, Array],
    lowest: Sequence[float],
    budget: Budget,
    options: Mapping[str, Any],
) -> NlpIterate:
    """Minimise the programme's f, with its g from `lowest` to 0. `options` are CasADi's."""
    watcher, (low, high) = _Watcher(budget), bounds
    ipopt = _IPOPT | {"max_iter": budget.iterations} | options.get("ipopt", {})
    settings = {**_CASADI, **options, "ipopt": ipopt, "iteration_callback": watcher}
    solver = ca.nlpsol("optimum", "ipopt", dict(programme), settings)
    found = solver(x0=np.clip(first, low, high), lbx=low, ubx=high, lbg=lowest, ubg=0)
    if watcher.interrupt:
        raise watcher.interrupt
    stats, vectors = solver.stats(), (found[key].full().ravel() for key in ("x", "lam_g"))
    values = found["g"].full().ravel()
    feasible = bool(np.all((np.subtract(lowest, FEASIBLE) <= values) & (values <= FEASIBLE)))
    return NlpIterate(
        stats["success"], feasible, stats["return_status"], float(found["f"]), *vectors
    )


class _Watcher(ca.Callback):
    """Called after each iteration. It takes none of the iterate, which would be copied."""

    def __init__(self, budget: Budget) -> None:
        super().__init__()
        self._budget = budget
        self.interrupt: BaseException | None = None
        self.construct("watcher", {})

    def get_n_in(self) -> int:
        return int(ca.nlpsol_n_out())

    def get_sparsity_in(self, index: int) -> ca.Sparsity:
        return ca.Sparsity(0, 0)

    def eval(self, arguments: object) -> list[int]:
        try:
            self._budget.advance(1)
        except BaseException as error:  # it cannot pass through IPOPT
            self.interrupt = error
        return [int(self._budget.spent or self.interrupt is not None)]
