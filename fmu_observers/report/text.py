"""Tables as plain text, and values as plain JSON."""

import math
from typing import Any

from fmu_observers.report.page import Table, format_cell


def aligned(table: Table, most: int | None = None) -> str:
    """Aligned columns; past `most` rows, the middle is left out."""
    rows = [[format_cell(cell) for cell in row] for row in table.rows]
    if most and len(rows) > most:
        rows = [*rows[: most // 2], ["..."] + [""] * (len(table.header) - 1), *rows[-most // 2 :]]
    rows.insert(0, list(table.header))
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def plain(value: Any) -> Any:
    """As JSON can hold it: lists for tuples, and None for what is not finite."""
    if isinstance(value, dict):
        return {key: plain(inner) for key, inner in value.items()}
    if isinstance(value, list | tuple):
        return [plain(inner) for inner in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
