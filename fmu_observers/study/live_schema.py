"""The `[live]` table of a study."""

from fmu_observers.study.tables import StudyTable


class LiveTable(StudyTable):
    """Where samples come from, and where estimates go."""
