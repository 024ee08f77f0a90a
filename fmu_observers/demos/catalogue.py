"""The demos by name."""

import importlib
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from fmu_observers.common.errors import InputError, suggest
from fmu_observers.common.files import PathLike, write_text

if TYPE_CHECKING:
    from fmu_observers.study.result import Result

STUDIES = Path(__file__).with_name("studies")


class Demo(NamedTuple):
    """`function` is "module:name" of a function of the folder.

    It finds `studies/NAME.toml` there as study.toml, and writes data.csv and truth.csv. It
    returns the `Result`, or None where that is simply the study's estimate.
    """

    function: str
    summary: str


DEMOS = {
    "fcc": Demo("fcc:record", "Coke on a cracker's catalyst from two temperatures, by the EKF"),
    "column12": Demo(
        "columns:record_column12", "A column's profile and feed from its two ends, by high gain"
    ),
    "column12-noise": Demo(
        "columns:record_noisy_column12", "The same with 5% noise on the samples"
    ),
    "column12-lemma": Demo("columns:record_column12", "The same with the gain of Hammouri's lemma"),
    "column5": Demo(
        "columns:record_column5", "A step in a column's feed, caught by the adaptive bank"
    ),
    "column5-periodic": Demo(
        "columns:record_restless_column5", "The same for 3 hours, with a feed that then swings"
    ),
    "column-btx": Demo("btx:record", "Three components on each tray, from the temperatures alone"),
    "fcc-bank": Demo("fcc:record", "The cracker under the bank, whose θ marks the disturbance"),
    "denitrification": Demo(
        "denitrification:record", "Reaction rates from sparse samples, Kalman-like"
    ),
    "denitrification-start": Demo("denitrification:record", "The same from the paper's far start"),
    "contois": Demo("intervals:record_contois", "Guaranteed bounds on a bioreactor's substrate"),
    "digester": Demo("intervals:record_digester", "Guaranteed bounds on a digester's substrate"),
    "fcc-identify": Demo("laws:fcc", "The cracker's combustion law, recovered from temperatures"),
    "fcc-cascade": Demo(
        "laws:fcc_in_stages", "The same law by the thesis's two observers in a row"
    ),
    "chemostat-identify": Demo("laws:chemostat", "A Haldane growth law, from a Monod guess"),
    "fcc-loop": Demo("loops:fcc", "The cracker kept alight on estimates, by LQR and by MPC"),
    "column-loop": Demo("loops:column", "Both purities held through a feed step, with the bank"),
    "column-a-mpc": Demo("loops:column_a", "MPC of the 82-state column on its estimates"),
    "chemostat-loop": Demo("loops:chemostat", "A Haldane reactor held at an unstable point"),
    "batch-optimal": Demo("batch:optimal", "A batch in least time, by feedback from an observer"),
    "shuttle": Demo("shuttle:reentry", "A re-entry with least heat, and an EKF along it"),
    "live": Demo("live:fcc", "A soft sensor attached to a simulated cracker's OPC UA server"),
}


def demo(name: str, folder: PathLike) -> "Result":
    """Run a ready-made study on a simulated plant, and keep its files.

    Args:
        name: one of those that `fmu-observers demo --list` shows.
        folder: where to write the study, the data, the truth, the estimates and the report.

    Returns:
        The study's `Result`.

    Examples:
        >>> import fmu_observers as fo
        >>> result = fo.demo("fcc", "demo")
        >>> len(result["C_rc"])
        1201
    """
    from fmu_observers.study.study import Study

    if name not in DEMOS:
        raise InputError(f"There is no demo '{name}'. {suggest(name, DEMOS)}")
    folder = Path(folder)
    _check_folder(folder)
    write_text(folder / "study.toml", (STUDIES / f"{name}.toml").read_text(encoding="utf-8"))
    module, function = DEMOS[name].function.split(":")
    result = getattr(importlib.import_module(f"{__package__}.{module}"), function)(folder)
    if result is None:
        result = Study.load(folder / "study.toml").estimate()
    result.save(folder / "estimates.csv")
    result.report(folder / "report.html")
    return result


def _check_folder(folder: Path) -> None:
    """A demo replaces the files of a demo, and never a user's own."""
    study = folder / "study.toml"
    if study.is_file():
        ours = {path.read_text(encoding="utf-8") for path in STUDIES.glob("*.toml")}
        at_risk = [] if study.read_text(encoding="utf-8", errors="replace") in ours else [study]
    else:
        at_risk = [path for path in (folder / "data.csv", folder / "truth.csv") if path.exists()]
    if at_risk:
        raise InputError(
            f"{at_risk[0]} is not as a demo wrote it, and would be replaced. Choose another folder "
            "with -o, or move the file."
        )
