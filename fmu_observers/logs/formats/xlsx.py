"""What the workbook reader does not tell of an xlsx archive: its size, and its error cells."""

import re
import zipfile
from collections.abc import Iterator
from pathlib import PurePosixPath
from typing import BinaryIO

from fmu_observers.common.errors import InputError

MAX_UNPACKED_BYTES = 2 * 2**30
MAX_CELLS = 60_000_000
_LONGEST_CELL = 10_000
_ERROR_CELL = re.compile(
    rb'<c r="([A-Z]{1,3})(\d{1,9})"[^<>]* t="e"[^<>/]*>(?:<f[^<]*(?:</f>)?)?<v>(#[^<]{1,20})<'
)

ErrorCells = dict[int, dict[int, str]]
"""Texts such as #N/A, by row and column from 1."""


def check_size(file: BinaryIO, label: object) -> None:
    """A sheet is loaded as a full rectangle, so one stray cell far away could take all memory."""
    if not zipfile.is_zipfile(file):
        return
    with zipfile.ZipFile(file) as archive:
        is_large = sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED_BYTES
        sheets = (m for m in archive.namelist() if re.fullmatch(r"xl/worksheets/[^/]*\.xml", m))
        if is_large or any(_extent(archive, member) > MAX_CELLS for member in sheets):
            raise InputError(
                f"{label} is past the limit of {MAX_CELLS:,} cells a sheet or "
                f"{MAX_UNPACKED_BYTES // 2**30} GB unpacked. Delete stray cells far from the "
                "table, or save the sheet as CSV."
            )


def error_cells(file: BinaryIO, sheet: str) -> ErrorCells:
    """The sheet's error cells, which the reader gives as empty ones."""
    errors: ErrorCells = {}
    if not zipfile.is_zipfile(file):
        return errors
    with zipfile.ZipFile(file) as archive:
        member = _member_of(archive, sheet)
        for block in _blocks(archive, member) if member else ():
            for letters, row, text in _ERROR_CELL.findall(block) if b' t="e"' in block else ():
                errors.setdefault(int(row), {})[_column(letters)] = text.decode(errors="replace")
    return errors


def _member_of(archive: zipfile.ZipFile, sheet: str) -> str | None:
    from lxml import etree

    parts = ("xl/workbook.xml", "xl/_rels/workbook.xml.rels")
    if not set(parts) <= set(archive.namelist()):
        return None
    parser = etree.XMLParser(resolve_entities=False, recover=True)
    book, links = (etree.fromstring(archive.read(part), parser) for part in parts)
    ids = book.xpath("//*[local-name()='sheet'][@name=$name]/@*[local-name()='id']", name=sheet)
    targets = [link.get("Target", "") for link in links if link.get("Id") in ids]
    members = (str(PurePosixPath("/xl", target)).lstrip("/") for target in targets)
    return next((member for member in members if member in archive.namelist()), None)


def _extent(archive: zipfile.ZipFile, member: str) -> int:
    rows, columns = 0, 26
    for block in _blocks(archive, member):
        rows = max([rows, *map(int, re.findall(rb'row r="(\d{1,9})"[^>/]*>', block))])
        for letters in set(re.findall(rb'c r="([A-Z]{2,3})\d+"[^>/]*>', block)):
            columns = max(columns, _column(letters))
    return rows * columns


def _blocks(archive: zipfile.ZipFile, member: str) -> Iterator[bytes]:
    """The member in pieces that overlap, so that each cell is whole in one of them."""
    tail = b""
    with archive.open(member) as xml:
        while block := xml.read(2**22):
            yield tail + block
            tail = block[-_LONGEST_CELL:]


def _column(letters: bytes) -> int:
    return sum((letter - 64) * 26**i for i, letter in enumerate(reversed(letters)))
