"""The cost of a filter's step, against the peers at the same error."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import pairwise

import numpy as np

import fmu_observers as fo
from benchmarks import cases, ours, peers
from benchmarks.scoreboard import Target, interleaved
from fmu_observers.models.model import DEFAULT_TOLERANCE

# A peer takes its cheapest setting with this error, or else one near the best that it can do.
GOOD_ENOUGH = 0.05
NEAR_BEST = 1.5
# Settings, the cheapest first.
TOLERANCES = [{"tolerance": float(f"{m}e-{digits}")} for digits in range(3, 10) for m in (3, 1)]
SUBSTEPS = [{"substeps": count} for count in (1, 2, 3, 5)]
DIFFERENCES = [
    {"tolerance": float(f"1e-{digits}"), "difference": difference}
    for digits in range(5, 11)
    for difference in (1e-3, 1e-4)
]


@dataclass(frozen=True, eq=False)
class Entry:
    """A contender at one setting.

    Attributes:
        off: its estimates' largest distance from the reference's, in standard deviations.
        std_off: the largest relative error of its standard deviations.
        rmse: of its estimates against the simulated truth.
    """

    name: str
    setting: dict
    run: Callable
    off: float
    std_off: float
    rmse: float

    @property
    def error(self):
        return max(self.off, self.std_off)


class Race:
    """Contenders on one case."""

    def __init__(self, title, case):
        self._title, self._case = title, case
        self._estimates, self._stds = peers.reference(case)()
        self._entries, self._duels = {}, []

    def peer(self, name, prepare, settings):
        tried = []
        for setting in settings:
            tried.append(self._try(name, prepare, setting))
            if tried[-1].error <= GOOD_ENOUGH:
                return self._enter(tried[-1])
        best = min(entry.error for entry in tried)
        return self._enter(next(entry for entry in tried if entry.error <= NEAR_BEST * best))

    def duel(self, name, prepare, peer, least=None, by_default=None):
        """Enter ours at the loosest tolerance that is as accurate as `peer`, and at the default.

        `least` and `by_default` are the targets of those two.
        """
        tried = (self._try(name, prepare, setting) for setting in TOLERANCES)
        matched = next((entry for entry in tried if entry.error <= peer.error), None)
        default = self._try(name, prepare, {"tolerance": DEFAULT_TOLERANCE})
        entries = matched and self._enter(matched), self._enter(default), peer
        self._duels.append((*entries, least, by_default))

    def finish(self):
        """Time and print the entries, and give how many times faster ours were."""
        seconds = interleaved({entry: entry.run for entry in self._entries.values()})
        rows, states = self._estimates.shape
        print(f"\n{self._title}: {states} states, {rows} rows")
        print(f"{'':<58}{'µs a row':>9}{'off':>9}{'std off':>9}{'RMSE':>10}")
        for e in sorted(seconds, key=lambda entry: entry.name):
            setting = ", ".join(f"{key} {value:g}" for key, value in e.setting.items())
            cost = f"{e.name:<22}{setting:<36}{1e6 * seconds[e] / rows:>9.1f}"
            print(f"{cost}{e.off:>9.2g}{e.std_off:>9.2g}{e.rmse:>10.4g}", flush=True)
        targets = []
        for matched, default, peer, least, by_default in self._duels:
            ratio = seconds[peer] / seconds[matched] if matched else math.nan
            targets.append(Target(f"{self._title}: {peer.name} / {default.name}", ratio, least))
            counts = not by_default or default.error <= peer.error
            ratio = seconds[peer] / seconds[default] if counts else math.nan
            targets.append(Target("  at the default tolerance", ratio, by_default))
        return targets

    def _try(self, name, prepare, setting):
        run, truth = prepare(self._case, **setting), self._case.truth[self._case.names].to_numpy()
        try:
            with np.errstate(all="ignore"):
                estimates, stds = run()
        except np.linalg.LinAlgError:  # too loose a setting can make a peer diverge
            return Entry(name, setting, run, math.inf, math.inf, math.inf)
        errors = (
            np.abs((estimates - self._estimates) / self._stds).max(),
            np.abs(stds / self._stds - 1).max(),
            np.sqrt(np.mean((estimates - truth) ** 2)),
        )
        return Entry(name, setting, run, *np.nan_to_num(errors, nan=math.inf))

    def _enter(self, entry):
        return self._entries.setdefault((entry.name, str(entry.setting)), entry)


def small(folder, rows=500):
    case = cases.column12(rows)
    race = Race("column12", case)
    fmpy = race.peer("FMPy loop", peers.fmpy_ekf, DIFFERENCES)
    # Both hand-written loops are held to the target, and so is whichever is the faster.
    for loop in (fmpy, race.peer("CasADi loop", peers.casadi_ekf, SUBSTEPS)):
        race.duel("ekf", ours.whole_log, loop, 10, 10)
        race.duel("ekf, by step", ours.row_by_row, loop, 3)
    race.duel("ekf", ours.whole_log, race.peer("do-mpc", peers.do_mpc_ekf, [{}]), 50)
    filterpy = race.peer("FilterPy UKF", peers.filterpy_ukf, TOLERANCES)
    race.duel("ukf", partial(ours.whole_log, kind=fo.UKF), filterpy, 8)
    with (
        fo.load(cases.opaque_copy(case.model, folder / "opaque.fmu")) as opaque,
        fo.load(cases.opaque_copy(case.model, folder / "cs.fmu", ["ModelExchange"])) as stepped,
    ):
        race.duel("ekf, opaque", partial(ours.whole_log, model=opaque), fmpy, 10, 10)
        race.duel("ekf, opaque, CS only", partial(ours.whole_log, model=stepped), fmpy, 3, 3)
        return [*race.finish(), _delay(case), _own_steps(case, stepped)]


def _delay(case):
    """Late samples make the filter repeat five rows in ten."""
    runs = {"prompt": ours.whole_log, "late": ours.with_delay}
    seconds = interleaved({name: run(case, DEFAULT_TOLERANCE) for name, run in runs.items()})
    print(f"{'ekf, with a delay':<58}{1e6 * seconds['late'] / len(case.times):>9.1f}")
    return Target(
        "column12: ekf with a delay / without", seconds["late"] / seconds["prompt"], most=2.5
    )


def _own_steps(case, model):
    """A row by Co-Simulation, against one step of the FMU for each state and one more."""
    observer = ours.observer_of(case, DEFAULT_TOLERANCE, fo.EKF, model)
    states = case.truth[case.names].to_numpy()
    seconds = interleaved(
        {
            "rows": ours.whole_log(case, DEFAULT_TOLERANCE, model=model),
            "steps": partial(observer.system.flows, states, case.inputs[0], 0.0, case.period),
        }
    )
    ratio = seconds["rows"] / seconds["steps"] / (len(case.names) + 1)
    return Target("column12, CS only: a row / (n + 1) of the FMU's steps", ratio, most=1.5)


def large(folder, rows=100):
    targets = []
    for period in (0.1, 1):
        race = Race(f"column-a every {period} min", cases.column_a(rows, period))
        race.duel("ekf", ours.whole_log, race.peer("FMPy loop", peers.fmpy_ekf, DIFFERENCES), 5)
        targets += race.finish()
    return targets


def growth(folder, sizes=(13, 82, 400), rows=40):
    columns = {n: cases.long_column(folder, n, rows) for n in sizes}
    seconds = interleaved({n: ours.whole_log(c, DEFAULT_TOLERANCE) for n, c in columns.items()})
    print("\nekf on ever longer columns, at the default tolerance")
    for n in sizes:
        print(f"{n:>4} states{1e6 * seconds[n] / rows:>10.0f} µs a row", flush=True)
    return [
        Target(
            f"Power of n in the cost, from {n} to {m} states",
            math.log(seconds[m] / seconds[n], m / n),
            most=3,
        )
        for n, m in pairwise(sizes)
    ]
