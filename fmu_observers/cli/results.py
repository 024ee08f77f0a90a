"""Where a run's table and report go, and what the terminal says of them."""

import json
from collections.abc import Callable, Sequence
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, TextIO

from fmu_observers.cli.journal import journal_folder
from fmu_observers.cli.terminal import private_output, say, show, show_table
from fmu_observers.common.errors import InputError, RunError, located
from fmu_observers.common.files import check_output, check_replaceable

if TYPE_CHECKING:
    from fmu_observers.study.result import Result

MAX_ROWS_SHOWN = 20


def beside(study: Path, name: str) -> Path:
    """Where a result goes by default. Studies that share a folder keep theirs apart."""
    return study.with_name(name if study.stem == "study" else f"{study.stem}-{name}")


def deliver(
    run: Callable[[], "Result"],
    study: Path,
    inputs: Sequence[Path],
    table: Path | None,
    report: Path | None,
    laws: Sequence[str] = (),
    as_json: bool = False,
) -> None:
    """Run, then write and sum up the result, or as much of it as there is.

    With neither file named, both go beside the study; a report alone has no table beside it
    unless the run fails. The files of the unknown functions `laws` go beside the table.
    """
    from fmu_observers.analysis.identification.files import law_paths, write_laws
    from fmu_observers.common.journal import journaling
    from fmu_observers.logs.write import check_table_path

    output = private_output() if as_json else None
    default_table = beside(study, "estimates.csv")
    if table is None and report is None:
        table, report = default_table, beside(study, "report.html")
    rows_file = check_replaceable(table or default_table, inputs)
    if table:
        check_table_path(table)
    if report and check_output(report, inputs).resolve() == rows_file.resolve():
        raise InputError(f"{report} is named for both the table and the report. Give two names.")
    law_files = law_paths(laws, table) if table else {}
    for path in chain(*law_files.values()):
        if report and path.resolve() == report.resolve():
            raise InputError(f"{report} is where a law goes. Give the report another name.")
        with located("The law's files are named after the table of results"):
            check_output(path, inputs)
    try:
        with journaling(journal_folder(), rows_file):
            result = run()
    except RunError as error:
        if error.partial is not None:
            _write(error.partial, rows_file, report)
            say(f"The {len(error.partial):,} rows before the failure are in {rows_file}.")
            if output:
                _print_json(error.partial, [rows_file, *filter(None, [report])], output)
        raise
    _write(result, table, report)
    written = [*filter(None, [table, report]), *write_laws(result.laws, law_files, inputs)]
    if output:
        _print_json(result, written, output)
    else:
        sum_up(result, written)


def show_opening(result: "Result") -> None:
    for section in result.outline.opening:
        if section.table:
            show(section.title)
            show_table(section.table)
            show()


def sum_up(result: "Result", written: Sequence[Path]) -> None:
    from fmu_observers.analysis.gain_facts import GAIN_FACTS
    from fmu_observers.report.estimation import forecast_section, last_values
    from fmu_observers.report.laws import law_table, law_title
    from fmu_observers.report.units import other_units

    run = result._shown
    units = other_units(run, result.log_units)
    show_table(last_values(run.logged, units), MAX_ROWS_SHOWN)
    if run.has_forecast and (ahead := forecast_section(run, units)).table:
        show(f"\n{ahead.title}")
        show_table(ahead.table, MAX_ROWS_SHOWN)
    for law in result.laws.values():
        show(f"\n{law_title(law)}")
        show_table(law_table(law))
    show(f"\n{result.verdict}\n")
    for subject in filter(result.facts.__contains__, (*GAIN_FACTS, "rank", "path")):
        show(f"{subject.capitalize()}: {result.facts[subject]}.")
    *first, last = map(str, written)
    show(f"Wrote {', '.join(first)} and {last}." if first else f"Wrote {last}.")


def _print_json(result: "Result", written: Sequence[Path], output: TextIO) -> None:
    from fmu_observers.report.text import plain

    content = result.verdict.to_dict() | {
        "warnings": list(result.warnings),
        "facts": dict(result.facts),
        "rows": len(result),
        "last": dict(
            zip(result._shown.columns.names, result._shown.table[-1].tolist(), strict=True)
        ),
        "files": [str(path) for path in written],
    }
    if result.run.has_forecast:
        content["forecast_from"] = float(result.run.logged.times[-1])
    print(json.dumps(plain(content), indent=2), file=output, flush=True)


def _write(result: "Result", table: Path | None, report: Path | None) -> None:
    if table:
        result.save(table)
    if report:
        result.report(report)
