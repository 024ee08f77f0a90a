"""What a validation's scores say, in plain words."""

from collections.abc import Iterator, Sequence

import numpy as np

from fmu_observers.analysis.diagnostics.verdict import STOPPED
from fmu_observers.analysis.validation.scores import BASELINES, FREE, HorizonScore, ScoredRun
from fmu_observers.common.errors import listing
from fmu_observers.common.findings import Finding, FindingKind

# About 95% belong in the band. Neighbouring forecasts err alike, so chance moves that share far.
LEAST_IN_BAND = 0.8
LEAST_SAMPLES = 10

LOSSES = {
    "persistence": FindingKind(
        "loses-to-persistence",
        "Holding the last sample forecasts better than the observer does.",
        "Fit the model to that horizon with `tune --horizon`, and look for an input that it lacks.",
    ),
    "arx": FindingKind(
        "loses-to-arx",
        "A linear model that is fitted to the log alone forecasts better than the observer does.",
        "The log holds dynamics that the model misses. Calibrate it with `tune --horizon`, or "
        "improve its equations.",
    ),
    "model": FindingKind(
        "loses-to-model",
        "The model without any sensor is nearer to the samples than the observer is.",
        "The corrections do harm: they put a sensor's bias or a fault of the model into the wrong "
        "states. Lower the drifts, give a sensor a `bias(NAME)` or a larger `std`, or run `tune`.",
    ),
}
OUTSIDE_BAND = FindingKind(
    "outside-band",
    "Too many samples lie outside the band of their forecast.",
    "Raise the drifts, or put the doubtful constants under [unknowns].",
)
FORECAST_FAILED = FindingKind(
    "forecast-failed",
    "The model failed in some forecasts, which are not scored.",
    "The scores may look better than they are. Give `min` and `max` where the model holds.",
)
FREE_RUN_FAILED = FindingKind(
    "free-run-failed",
    "The model failed in the run without corrections, which is scored up to there.",
    "The model needs its sensors to stay where it holds.",
    doubts=False,
)


def findings_of(
    runs: Sequence[ScoredRun], scores: Sequence[HorizonScore], time_unit: str
) -> list[Finding]:
    """`scores` are those of the single runs."""
    found = [finding for run in runs for finding in _failures(run, len(runs) > 1)]

    def where(chosen: Sequence[HorizonScore]) -> str:
        horizons = sorted({score.horizon for score in chosen})
        names = listing(dict.fromkeys(score.run for score in chosen), 4)
        ahead = joined([f"{horizon:.6g}" for horizon in horizons])
        return f"at the horizon{'s' * (len(horizons) > 1)} {ahead} {time_unit}" + (
            f" in {names}" if len(runs) > 1 else ""
        )

    def worst(chosen: Sequence[HorizonScore], score: HorizonScore) -> str:
        return f"{where(chosen)}. " + (f"At worst, {where([score])}, " if len(chosen) > 1 else "")

    for name in dict.fromkeys(score.name for score in scores):
        own = [score for score in scores if score.name == name and score.horizon != FREE]
        for baseline, words in BASELINES.items():
            if lost := [score for score in own if baseline in score.loses_to]:
                shares = [getattr(score, baseline) / score.rmse for score in lost]
                last = lost[int(np.argmin(shares))]
                errors = f"error is {last.rmse:.3g}, against {getattr(last, baseline):.3g}."
                cause = f"{worst(lost, last)}{'its' if len(lost) > 1 else 'Its'} {errors}"
                if last.withheld and baseline != "model":
                    cause += " Unlike the observer, that baseline knows the earlier samples."
                found.append(LOSSES[baseline].found(name, f"the observer loses to {words} {cause}"))
        if missed := [s for s in own if s.samples >= LEAST_SAMPLES and s.in_band < LEAST_IN_BAND]:
            last = min(missed, key=lambda score: score.in_band)
            share = f"{'only' if len(missed) > 1 else 'Only'} {last.in_band:.0%} are inside."
            cause = f"too many samples lie outside the band {worst(missed, last)}{share}"
            found.append(OUTSIDE_BAND.found(name, cause))
    return found


def summary_of(findings: Sequence[Finding], scores: Sequence[HorizonScore]) -> str:
    codes = {finding.code for finding in findings}
    ahead = [score for score in scores if score.horizon != FREE and score.samples]
    if not ahead:
        return "No forecast could be scored."
    rivals = [w for b, w in BASELINES.items() if any(np.isfinite(getattr(s, b)) for s in ahead)]
    words = [f"The observer forecasts at least as well as {joined(rivals)}."] if rivals else []
    if lost := [BASELINES[baseline] for baseline, kind in LOSSES.items() if kind.code in codes]:
        words = [f"The observer loses to {joined(lost)}."]
    if OUTSIDE_BAND.code in codes:
        words.append("Its bands are too narrow.")
    elif any(s.samples >= LEAST_SAMPLES and s.in_band >= LEAST_IN_BAND for s in ahead):
        words.append("Its bands hold the samples.")
    if codes & {STOPPED.code, FORECAST_FAILED.code}:
        words.append("The model failed on the way, so not every sample is scored.")
    return " ".join(words)


def joined(words: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def _failures(run: ScoredRun, named: bool) -> Iterator[Finding]:
    place = run.log.name if named else ""
    if why := run.forecasts.stopped:
        yield STOPPED.found(place, f"The run stopped early, and is scored up to there. {why}")
    if why := run.forecasts.failure:
        yield FORECAST_FAILED.found(place, f"Some forecasts failed, and are not scored. {why}")
    if why := run.free.stopped or run.free.failure:
        cause = f"The run without corrections failed, and is scored up to there. {why}"
        yield FREE_RUN_FAILED.found(place, cause)
