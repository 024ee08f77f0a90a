"""Keeping a dense sensor, whose errors are correlated, from outvoting sparse samples."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fmu_observers.analysis.tuning.fisher_scoring import Maximum, Search
from fmu_observers.analysis.tuning.likelihood import Errors, densities
from fmu_observers.analysis.tuning.objective import FitObjective, Runner
from fmu_observers.analysis.tuning.prior import ConstantsPrior
from fmu_observers.analysis.tuning.settings import (
    Setting,
    noise_level,
    origins,
    priors_in,
    with_options,
)
from fmu_observers.common.errors import Error, listing
from fmu_observers.common.findings import Finding, FindingKind, announce
from fmu_observers.observers.priors import Prior

# A sensor is dense from so many samples on, and outvotes one with so many times fewer.
DENSE, OUTVOTES = 50, 4
# The first guess: in median one-step errors, and in the sensor's periods.
FIRST_STD, FIRST_TIME = 5.0, 30.0
# The gain in log-likelihood that two more settings bring by chance in one fit of a thousand.
EVIDENCE = 7.0
# Errors are correlated if a sum of so many varies this much more than one of independent errors.
LAGS, EXCESS = 10, 2.0

COLOURED = FindingKind(
    "coloured-noise",
    "A sensor's errors are correlated in time, so its samples tell less than their number says.",
    "Give its `bias(NAME)` a `correlation_time` or a `drift`, and tune again.",
    doubts=False,
)
OUTVOTED = FindingKind(
    "outvoted",
    "The model cannot follow both the dense and the sparse samples, so the fit weighs them alike.",
    "Look for what the model lacks, or for a sensor that is off.",
    doubts=False,
)


class Candidate(NamedTuple):
    """A fit, the sensors that it has given coloured noise, and what to say if it is taken."""

    objective: FitObjective
    best: Maximum
    coloured: Sequence[str] = ()
    findings: Sequence[Finding] = ()


def fair_to_sparse(plain: Candidate, runner: Runner, may_colour: bool) -> Candidate:
    """A fit in which dense sensors do not outvote the sparse ones and the withheld values.

    Coloured noise comes first, since it loses nothing where it is the truth. If the sparse samples
    and the priors still fit far worse than they could, the dense samples together count for as much
    as the sparse ones.
    """
    objective, counts = plain.objective, _counts(plain.objective, plain.best)
    targets, most = objective.targets, max(counts.values())
    sparse = [n for n, k in counts.items() if k and (n in targets.withheld or OUTVOTES * k <= most)]
    dense = [name for name, count in counts.items() if count >= DENSE and name not in sparse]
    if not (sparse and dense):
        return plain
    found = _coloured(plain, runner, dense * may_colour)
    errors = plain.best.errors
    is_sparse = np.array([name in sparse for name, _ in targets.columns(counts)])
    votes = (errors.weight * ~np.isnan(errors.innovation)).sum(axis=0)
    share = float(votes[is_sparse].sum() / votes[~is_sparse].sum())
    if share < 1 / 2:
        weighted = replace(objective, targets=replace(targets, sparse=sparse, share=share))
        with suppress(Error):
            best = Search(weighted, weighted.runs(runner)).maximum(origins(objective.settings))
            fits = [
                densities(one.errors)[:, is_sparse].sum() + own.prior.log_density(one.point)
                for own, one in ((weighted, best), found[:2])
            ]
            if fits[0] - fits[1] > EVIDENCE + len(objective.prior.whitener):
                cause = (
                    f"The many samples of {listing(dense)} pull the fit away from "
                    f"{listing(sparse)}, so each of them counts for only {share:.2g} of a sample."
                )
                fair = Candidate(weighted, best, (), [OUTVOTED.found("", cause)])
                found = _coloured(fair, runner, dense * may_colour)
    for finding in found.findings:
        announce(finding)
    return found


def _coloured(fit: Candidate, runner: Runner, names: Sequence[str]) -> Candidate:
    """With coloured noise for each of these sensors that proves to have it.

    Its one-step errors need not show that, since the drifts can take it up.
    """
    guesses, config = _guesses(fit.objective, runner, fit.best), fit.objective.config
    for name in names:
        entry, sensor = f"bias({name})", config.sensors[name]
        stated = {entry, f"bias({sensor.variable})"} & set(priors_in(config, "unknowns"))
        if stated or sensor.average or name not in guesses:
            continue
        wider = _widened(fit.objective, entry, guesses[name])
        start = np.append(fit.best.point, origins(wider.settings[-2:]))
        with suppress(Error):  # as for a model whose state cannot be set
            best = Search(wider, wider.runs(runner)).maximum(start)
            if (gain := best.value - fit.best.value) > EVIDENCE:
                cause = (
                    f"its errors are correlated in time (the log-likelihood gains {gain:.0f}), so "
                    "its many samples would outvote the sparse ones."
                )
                remedy = (
                    f'The tuned study gives it coloured noise, as "{entry}" under [unknowns]. An '
                    "entry of your own by that name, such as a drifting bias, takes its place."
                )
                findings = [*fit.findings, COLOURED.found(name, cause, remedy)]
                fit = Candidate(wider, best, [*fit.coloured, name], findings)
    return fit


def propose_colour(objective: FitObjective, runner: Runner, best: Maximum) -> None:
    """For each dense sensor whose one-step errors are still correlated."""
    errors, unknowns = best.errors, priors_in(objective.config, "unknowns")
    for name, guess in _guesses(objective, runner, best).items():
        own, column = unknowns.get(f"bias({name})"), list(objective.config.sensors).index(name)
        if not (own and own.correlation_time) and _is_correlated(errors, column):
            cause = "its prediction errors are correlated in time, which widens the intervals."
            remedy = (
                "Improve the model, or try coloured noise under [unknowns] and tune again: "
                f'`"bias({name})" = {{ std = {guess.std:.2g}, correlation_time = '
                f"{guess.correlation_time:.2g} }}`."
            )
            announce(COLOURED.found(name, cause, remedy))


def _counts(objective: FitObjective, best: Maximum) -> dict[str, int]:
    counts = np.count_nonzero(~np.isnan(best.errors.innovation), axis=0).tolist()
    return dict(zip(objective.config.sensors, counts, strict=False))


def _guesses(objective: FitObjective, runner: Runner, best: Maximum) -> dict[str, Prior]:
    """Coloured noise to start from, for each dense sensor."""
    times, guesses = np.concatenate([runner.shared.logs[i].times for i in objective.logs]), {}
    for name, errors in zip(objective.config.sensors, best.errors.innovation.T, strict=False):
        rows = np.flatnonzero(~np.isnan(errors))
        if len(rows) >= DENSE and name not in objective.targets.withheld:
            std = FIRST_STD * float(np.median(np.abs(errors[rows])))
            time = FIRST_TIME * float(np.median(np.abs(np.diff(times[rows]))))
            if std > 0 and time > 0:
                guesses[name] = Prior(std=std, correlation_time=time)
    return guesses


def _widened(objective: FitObjective, entry: str, guess: Prior) -> FitObjective:
    assert guess.std and guess.correlation_time
    added: Sequence[Setting] = [
        noise_level("unknowns", entry, "std", guess.std),
        noise_level("unknowns", entry, "correlation_time", guess.correlation_time),
    ]
    settings, unknowns = [*objective.settings, *added], priors_in(objective.config, "unknowns")
    return replace(
        objective,
        config=with_options(objective.config, unknowns=unknowns | {entry: guess}),
        settings=settings,
        prior=ConstantsPrior(origins(settings), np.pad(objective.prior.whitener, ((0, 0), (0, 2)))),
    )


def _is_correlated(errors: Errors, column: int) -> bool:
    z = errors.innovation[:, column] / errors.std[:, column]
    z = z[~np.isnan(z)]
    sums = np.convolve(z, np.ones(LAGS), "valid")
    chance = (1 + 3.5 * np.sqrt(LAGS / (3 * len(z)))) ** 2
    return bool(np.mean(sums**2) > max(EXCESS, chance) * LAGS * np.mean(z**2))
