"""Re-entry: the thesis' extremal, the flight with least heat, and a published optimum."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from fmu_observers.control.optimal.problem import OptimalControl
from fmu_observers.control.optimal.trajectory import ConstrainedExtremal, Solution, Trajectory
from fmu_observers.demos.recording import white_noise, write_logs
from fmu_observers.fmi.load import load
from fmu_observers.models.model import Model
from fmu_observers.report.charts import BLUE, GREY, RED, Chart, Style, Trace
from fmu_observers.report.page import Cell, Section, Table
from fmu_observers.study.result import Result, with_opening
from fmu_observers.study.study import Study

COSTATE = {"r": 1, "v": 1, "gamma": -1}
THESIS_SWITCHES = (227.0, 333.3, 413.7)
LIMITS = {"heat_flux": 8e4, "load": 60.0}
CROSS_RANGE = Path(__file__).with_name("cross_range.mo")
BETTS_LATITUDE, BETTS_DURATION = 34.1412, 2008.59


def least_heat(model: Model, limits: Mapping[str, float]) -> OptimalControl:
    """Down to 2,000 m/s and no lower than 40 km, the edges of the paper's flight domain."""
    return OptimalControl(
        model,
        duration=(0, 1500),
        running_cost="heat_flux",
        path=["h >= 40e3", *(f"{name} <= {limit:g}" for name, limit in limits.items())],
        target="v <= 2000",
    )


def cross_range() -> Solution:
    with load(CROSS_RANGE) as model:
        target = ["h == 80000", "v == 2500", "gamma == -5"]
        return OptimalControl(
            model, duration=(500, 3000), final_cost="-theta", target=target
        ).solve()


def reentry(folder: Path) -> Result:
    with load("shuttle") as model:
        free, constrained = least_heat(model, {}), least_heat(model, LIMITS)
        limited = constrained.solve()
        sections = [_extremal_section(free), _heat_section(model, limited, free.solve())]
        sections.append(_arcs_section(constrained.constrained_extremal(limited), limited))
    truth = limited.simulated.to_pandas()
    write_logs(folder, truth, ("u",), white_noise(truth, {"h": 200, "v": 5}, seed=1))
    result = Study.load(folder / "study.toml").estimate()
    return with_opening(result, *sections, _cross_range_section())


def _extremal_section(problem: OptimalControl) -> Section:
    extremal = problem.extremal(COSTATE, stop=450)
    times = zip(extremal.switches["u"], THESIS_SWITCHES, strict=True)
    rows = [(number, ours, theirs) for number, (ours, theirs) in enumerate(times, 1)]
    return Section(
        "Switches of the extremal",
        "Pontryagin's equations for the least heat, from the costate (1, 1, −1) of Busvelle's "
        "habilitation thesis, section 5.1. The thesis prints other times for the same equations, "
        "and we cannot explain the difference.",
        table=Table(["switch", "found [s]", "thesis [s]"], rows),
        charts=[
            _chart("u", extremal, "steps", "Cosine of the bank angle"),
            _chart("h [m]", extremal, "line", "Altitude"),
        ],
    )


def _heat_section(model: Model, limited: Solution, free: Solution) -> Section:
    flights = {"with limits": (limited, BLUE), "without": (free, GREY)}
    rows: list[tuple[Cell, ...]] = [
        (label, s.cost / 1e6, s.duration, *(float(s.simulated[name].max()) for name in LIMITS))
        for label, (s, _) in flights.items()
    ]
    charts = []
    for name in ("u", "h", *LIMITS):
        style: Style = "steps" if name == "u" else "line"
        layers = [Trace(k, s["time"], s[name], style, c) for k, (s, c) in flights.items()]
        if name in LIMITS:
            ends = np.array([0, limited.duration])
            layers.append(Trace("limit", ends, np.full(2, LIMITS[name]), "dashed", RED))
        variable = model.variable(name)
        title = name if name == "u" else f"{name} [{variable.unit}]"
        charts.append(Chart(title, layers, "time [s]", variable.description))
    header = ["flight", "heat [MJ/m2]", "duration [s]", "peak flux [W/m2]", "peak load [m/s2]"]
    return Section(
        "Re-entry with least heat",
        f"Direct collocation down to 2,000 m/s, above 40 km, with a heat flux of at most "
        f"{LIMITS['heat_flux']:,g} W/m² and a load of at most {LIMITS['load']:g} m/s². The peaks "
        "are those of the FMU under the inputs found. The estimates below are of this flight.",
        table=Table(header, rows),
        charts=charts,
    )


def _arcs_section(extremal: ConstrainedExtremal, direct: Solution) -> Section:
    inputs = [
        Trace("exact arcs", extremal["time"], extremal["u"], "line", BLUE),
        Trace("direct solver", direct["time"], direct["u"], "steps", GREY),
    ]
    multiplier = [Trace("η", extremal["time"], extremal["multiplier"], "line")]
    return Section(
        "Arcs of the flight with limits",
        "The same flight as an extremal with state constraints, after Bonnard, Busvelle and "
        "Launay. Along a limit, the input is the feedback that keeps the flight on it. The heat is "
        f"{extremal.cost / 1e6:.5f} MJ/m², and the direct solver's {direct.cost / 1e6:.5f}.",
        table=Table(["input follows", "from [s]", "to [s]"], extremal.arcs),
        charts=[
            Chart("u", inputs, "time [s]", "Cosine of the bank angle"),
            Chart("η", multiplier, "time [s]", "Multiplier of the limit that is followed"),
        ],
    )


def _cross_range_section() -> Section:
    solution = cross_range()
    rows = [
        ("latitude [deg]", f"{solution['theta'][-1]:.4f}", f"{BETTS_LATITUDE}"),
        ("duration [s]", f"{solution.duration:.2f}", f"{BETTS_DURATION}"),
    ]
    return Section(
        "Greatest cross-range",
        "The same solver on the shuttle problem of J. T. Betts, Practical Methods for Optimal "
        "Control and Estimation Using Nonlinear Programming, with inputs held over 100 intervals.",
        table=Table(["at the end", "found", "Betts"], rows),
        charts=[
            _chart("alpha [deg]", solution, "steps", "Angle of attack"),
            _chart("beta [deg]", solution, "steps", "Bank angle"),
        ],
    )


def _chart(title: str, flight: Trajectory, style: Style, caption: str) -> Chart:
    """Its own label of time keeps it from zooming with the charts of other flights."""
    name = title.split()[0]
    label = f"time of the {type(flight).__name__.lower()} [s]"
    return Chart(title, [Trace(name, flight["time"], flight[name], style)], label, caption)
