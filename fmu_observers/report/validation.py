"""The tables and charts of a validation."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from fmu_observers.analysis.validation.arx import FOLDS, FORMS
from fmu_observers.analysis.validation.scores import BASELINES, FREE, HorizonScore, ScoredRun
from fmu_observers.report.charts import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    PURPLE,
    Band,
    Chart,
    OtherUnit,
    Trace,
)
from fmu_observers.report.page import Cell, Table

LABELS = {"rmse": "observer", "persistence": "persistence", "arx": "ARX", "model": "model alone"}
COLOURS = {"rmse": BLUE, "persistence": PURPLE, "arx": GREEN, "model": GREY}
# So few samples are drawn larger.
FEW = 100


def score_table(
    scores: Sequence[HorizonScore], units: Mapping[str, OtherUnit], time_unit: str
) -> Table:
    by_run = len({score.run for score in scores}) > 1
    header = ["sensor", f"horizon [{time_unit}]", "samples", "RMSE", "bias", "in band"]
    rows: list[list[Cell]] = [
        [
            *[s.run] * by_run,
            _titled(s.name, units) + " (withheld)" * s.withheld,
            "free" if s.horizon == FREE else f"{s.horizon:.6g}",
            f"{s.samples:,}" + f" of {s.possible:,}" * (s.samples < s.possible),
            _short(s.rmse),
            _short(s.bias),
            None if math.isnan(s.in_band) else f"{s.in_band:.0%}",
            *(_short(getattr(s, baseline)) for baseline in BASELINES),
            ", ".join(LABELS[baseline] for baseline in s.loses_to),
        ]
        for s in scores
    ]
    return Table(
        [*["run"] * by_run, *header, *map(LABELS.__getitem__, BASELINES), "loses to"], rows
    )


def notes(runs: Sequence[ScoredRun]) -> list[str]:
    """How the scores were made, as far as a reader must know it."""
    made = [(key, p) for run in runs for key, p in run.forecasts.by_key.items()]
    arx = (
        f"Each of {FOLDS} stretches of the log is forecast by an ARX model that was fitted on the "
        "other stretches."
        if len(runs) == 1
        else "Each run is forecast by an ARX model that was fitted on other runs; or, for a sensor "
        "that only one run has, on other stretches of it."
    )
    texts = [
        "A forecast starts from the estimate a horizon before its sample, and uses the logged "
        "inputs. The free run, or model alone, starts from the priors and is never corrected. "
        "About 95% of the samples belong in the band. Persistence holds the last sample.",
        f"{arx} Of up to {FORMS} forms of that model, the best on these rows is shown. The "
        "observer's scores are blind only if the study was not tuned on these rows.",
    ]
    if any(p.target.withheld for _, p in made):
        texts.append(
            "At the horizon 0, a withheld sample is compared with the estimate itself. Persistence "
            "and ARX know the earlier withheld samples, which the observer never gets."
        )
    if any(len(p.value) < p.origins.possible for _, p in made):
        texts.append(
            "To save time, the starting rows were thinned evenly where the table counts only some "
            "of the samples. With --all-rows, every sample is scored."
        )
    return texts


def horizon_charts(
    scores: Sequence[HorizonScore], units: Mapping[str, OtherUnit], time_unit: str
) -> list[Chart]:
    """Each sensor's errors against the horizon, if it has several."""
    charts = []
    for name in dict.fromkeys(score.name for score in scores):
        own = [score for score in scores if score.name == name and score.horizon != FREE]
        horizons = np.array([score.horizon for score in own])
        errors = {source: np.array([getattr(score, source) for score in own]) for source in LABELS}
        traces = [
            Trace(LABELS[source], horizons, values, "joined", COLOURS[source])
            for source, values in errors.items()
            if np.isfinite(values).any()
        ]
        if len(own) > 1 and traces:
            title = f"RMSE of {_titled(name, units)}"
            # Persistence soon dwarfs the others.
            top = 2 * float(np.nanmax([errors["rmse"], errors["arx"]], initial=1e-300))
            charts.append(Chart(title, traces, f"horizon [{time_unit}]", y_range=(0, top)))
    return charts


def forecast_charts(
    run: ScoredRun, units: Mapping[str, OtherUnit], time_unit: str, time_label: str
) -> list[Chart]:
    """Each sensor's samples over its forecasts at each horizon, and over the free run."""
    charts, names = [], [target.name for target in run.log.targets]
    for name, horizon in sorted(run.baselines, key=lambda key: (names.index(key[0]), key[1])):
        prediction, unit = run.predictions[name, horizon], units[name]
        if np.isnan(prediction.value).all():
            continue
        target = prediction.target
        times = run.log.signals.times[target.rows[prediction.origins.places]]
        parts = prediction.value, prediction.lower, prediction.upper, prediction.samples
        value, lower, upper, samples, arx = (
            unit.factor * target.limited(part) + unit.offset
            for part in (*parts, run.baselines[name, horizon]["arx"])
        )
        label = "model alone" if horizon == FREE else "forecast" if horizon else "estimate"
        layers: list[Trace | Band] = [
            *[Band("band", times, lower, upper).thinned()] * bool(np.isfinite(lower).any()),
            Trace("measured", times, samples, "points" if len(times) > FEW else "marks", ORANGE),
            *[Trace("ARX", times, arx, "dashed", GREEN)] * bool(np.isfinite(arx).any()),
            Trace(label, times, value),
        ]
        when = "free run" if horizon == FREE else f"{horizon:.6g} {time_unit} ahead"
        low, high = np.nanmin([value, samples]), np.nanmax([value, samples])
        shown = (low - (high - low) / 4, high + (high - low) / 4) if high > low else None
        caption = when if horizon else "as estimated"
        charts.append(Chart(_titled(name, units), layers, time_label, caption, shown))
    return charts


def _titled(name: str, units: Mapping[str, OtherUnit]) -> str:
    return name if units[name].name in ("", "1") else f"{name} [{units[name].name}]"


def _short(value: float) -> float:
    return float(f"{value:.3g}")
