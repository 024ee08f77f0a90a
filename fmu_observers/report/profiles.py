"""Arrays of estimates, drawn as a whole: as heat maps, and as the last profile."""

import re
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fmu_observers.common.arrays import Array
from fmu_observers.common.variables import Variable
from fmu_observers.observers.records import BAND_STDS
from fmu_observers.observers.run import Run
from fmu_observers.report.charts import BLACK, ORANGE, Band, Chart, HeatMap, Trace
from fmu_observers.report.page import Section

MIN_ELEMENTS, MAX_PROFILES = 12, 12
# The cells of all the heat maps, at 11 bytes each, and the most along one side of one.
CELL_BUDGET, MAX_SIDE = 240_000, 240
_SUBSCRIPTS = re.compile(r"\[([0-9]{1,9}(?:, ?[0-9]{1,9})*)\]")


class Profile(NamedTuple):
    """The elements of an array, in order, with a column of `indices` for each that varies."""

    name: str
    elements: Sequence[Variable]
    indices: NDArray[np.int_]

    @property
    def positions(self) -> Array:
        """The index itself if there is only one, and else a count."""
        count, axes = self.indices.shape
        return np.asarray(self.indices[:, 0] if axes == 1 else range(1, count + 1), dtype=float)


def profiles_of(variables: Sequence[Variable]) -> list[Profile]:
    """The long arrays among the variables, such as `T[:]`, `cell[:].T` and `T[:,:]`."""
    arrays = defaultdict(list)
    for variable in variables:
        if subscripts := _SUBSCRIPTS.findall(variable.name):
            name = _SUBSCRIPTS.sub(lambda found: re.sub(" ?[0-9]+", ":", found[0]), variable.name)
            arrays[name].append((tuple(map(int, ",".join(subscripts).split(","))), variable))
    profiles = []
    for name, entries in sorted(arrays.items(), key=lambda array: -len(array[1]))[:MAX_PROFILES]:
        if len(entries) >= MIN_ELEMENTS:
            entries.sort(key=lambda entry: entry[0])
            indices = np.array([index for index, _ in entries])
            varying = indices[:, np.ptp(indices, axis=0) > 0]
            profiles.append(Profile(name, [variable for _, variable in entries], varying))
    return profiles


def profile_section(run: Run, profiles: Sequence[Profile]) -> Section:
    cells = CELL_BUDGET // max(2 * len(profiles), 1)
    charts = [chart for profile in profiles for chart in _charts(run, profile, cells)]
    text = "A long log or array is drawn at evenly spaced rows and elements."
    return Section("Profiles", text, charts=charts)


def _charts(run: Run, profile: Profile, cells: int) -> list[Chart]:
    first, positions = profile.elements[0], profile.positions
    unit = f" [{first.unit}]" if first.unit not in ("", "1") else ""
    axis = "index" if profile.indices.shape[1] == 1 else "element, last index fastest"
    places = _evenly(len(positions), min(MAX_SIDE, int(cells**0.5) * 2))
    rows = _evenly(len(run.table), min(2 * MAX_SIDE, cells // len(places)))
    charts = []
    for group, title in (("value", profile.name), ("std", f"std({profile.name})")):
        if run.has(group, first.name):
            columns = [run.columns.groups[group][profile.elements[i].name] for i in places]
            values = run.table[rows[:, None], columns].T
            layer = HeatMap(run.times[rows], positions[places], values, axis, group == "std")
            charts.append(Chart(title + unit, [layer], run.time_label, first.description))
    title, when = profile.name + unit, run.when(run.logged.span(-1))
    charts.append(Chart(title, _last_profile(run.logged, profile), f"{profile.name}: {axis}", when))
    if profile.indices.shape[1] == 2 and (plane := _last_plane(run.logged, profile)):
        charts.append(Chart(title, [plane], f"{profile.name}: first index", when))
    return charts


def _last_values(run: Run, profile: Profile, group: str) -> Array:
    return run.table[-1, [run.columns.groups[group][v.name] for v in profile.elements]]


def _last_profile(run: Run, profile: Profile) -> list[Trace | Band]:
    positions, value = profile.positions, _last_values(run, profile, "value")
    names = [variable.name for variable in profile.elements]
    layers: list[Trace | Band] = []
    if run.has("lower", names[0]):
        lower, upper = (_last_values(run, profile, group) for group in ("lower", "upper"))
        layers.append(Band("guaranteed", positions, lower, upper))
    elif run.has("std", names[0]):
        width = BAND_STDS * _last_values(run, profile, "std")
        layers.append(Band(f"±{BAND_STDS} std", positions, value - width, value + width))
    layers.append(Trace("estimate", positions, value))
    if known := [i for i, name in enumerate(names) if name in run.truth]:
        truth = [np.interp(run.times[-1], *run.truth[names[i]], right=np.nan) for i in known]
        layers.append(Trace("truth", positions[known], np.array(truth), "dashed", BLACK))
    last = {run.variable_of(sensor): run.samples(sensor)[-1] for sensor in run.sensors}
    if seen := [i for i, name in enumerate(names) if name in last]:
        samples = np.array([last[names[i]] for i in seen])
        layers.append(Trace("measured", positions[seen], samples, "marks", ORANGE))
    return layers


def _last_plane(run: Run, profile: Profile) -> HeatMap | None:
    """None for an array of which only scattered elements are there."""
    (x, columns), (y, rows) = (np.unique(index, return_inverse=True) for index in profile.indices.T)
    if len(x) * len(y) > 4 * len(rows):
        return None
    values = np.full((len(y), len(x)), np.nan)
    values[rows, columns] = _last_values(run, profile, "value")
    return HeatMap(1.0 * x, 1.0 * y, values, "second index")


def _evenly(count: int, most: int) -> NDArray[np.intp]:
    return np.linspace(0, count - 1, min(count, most)).round().astype(np.intp)
