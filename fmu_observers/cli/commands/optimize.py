from fmu_observers.cli.options import ReportOption, StudyArgument, TableOption
from fmu_observers.cli.results import beside
from fmu_observers.cli.terminal import say, show
from fmu_observers.common.errors import InputError, RunError
from fmu_observers.common.files import check_output


def optimize(study: StudyArgument, output: TableOption = None, report: ReportOption = None) -> None:
    """Find the inputs over time that cost least, for a study's [optimize].

    With neither -o nor --report, both are written beside the study.
    """
    from fmu_observers.logs.write import check_table_path, write_table
    from fmu_observers.study.jobs.optimize import protected_files
    from fmu_observers.study.study import Study

    loaded, usual = Study.load(study), beside(study, "plan.csv")
    if output is None and report is None:
        output, report = usual, beside(study, "plan.html")
    inputs = protected_files(loaded.context)
    written = [check_output(path, inputs) for path in (output, report) if path]
    if len({path.resolve() for path in written}) < len(written):
        raise InputError(f"{report} is named for both the table and the report. Give two names.")
    table = check_table_path(output or usual)
    try:
        optimum = loaded.optimize()
    except RunError as error:
        if error.partial is not None:  # not under the plan's name, where a loop would follow it
            trial = check_output(table.with_stem(f"{table.stem}-unfinished"), inputs)
            write_table(error.partial.to_pandas(), trial)
            say(f"The solver's last trial is in {trial}.")
        raise
    if output:
        optimum.save(output)
    if report:
        optimum.report(report)
    show(f"{optimum}\n\nWrote {' and '.join(map(str, written))}.")
