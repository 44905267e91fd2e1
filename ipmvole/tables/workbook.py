"""This module reads Excel workbooks as numbered rows of text."""

import datetime
import re
import warnings
import zipfile
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from itertools import chain, islice
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree import ElementTree

from ipmvole.errors import InputError
from ipmvole.messages import listing, quoted
from ipmvole.tables.delimited import Row
from ipmvole.tables.header import SAMPLE_ROWS, find_header
from ipmvole.tables.limits import MAX_FILE_BYTES
from ipmvole.tables.text import as_text, code_key

UNCALCULATED = "\0formula"
"""This stands for a formula whose value the file does not hold."""
SERIAL_ZERO = datetime.date(1899, 12, 30)
"""This is the day from which a spreadsheet counts dates, unless it uses the 1904 system."""

_FORMULA_OR_MERGE = re.compile(rb"<(?:\w+:)?(?:f|mergeCell)[\s>/]")
_BLOCK = 1 << 20
_CHUNK_ROWS = 500


class _Unseen(NamedTuple):
    """This holds what openpyxl's quick reader shows as blank cells. Rows count from 1, columns from
    0.
    """

    uncalculated: dict[int, list[int]]
    """This gives, by row, the columns of formulas without values."""
    merged: dict[int, list[tuple[int, int]]]
    """This gives, by first row, the column and last row of each cell that is merged downwards."""


@contextmanager
def _quietly() -> Iterator[None]:
    """Hide openpyxl's warnings, which concern styles, data validation and other unread parts."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")
        yield


def _cell_text(cell: Any) -> str:
    text = as_text(cell.value)
    # A tag typed as 0100 is stored as 100, and shown by a format such as "0000".
    if text.isdigit() and cell.data_type == "n" and not cell.number_format.strip("0"):
        return text.zfill(len(cell.number_format))
    return text


def _rows(sheet: Any) -> Iterator[Row]:
    # Some programs store a wrong size, which would cut the sheet short.
    sheet.reset_dimensions()
    for number, row in enumerate(sheet.iter_rows(), 1):
        yield number, [_cell_text(cell) for cell in row]


def _may_hide_cells(sheet: Any) -> bool:
    with sheet._get_source() as source:
        text = b""
        while block := source.read(_BLOCK):
            if _FORMULA_OR_MERGE.search(text := text[-100:] + block):
                return True
    return False


def _find_unseen(sheet: Any) -> _Unseen:
    from openpyxl.utils.cell import coordinate_to_tuple, range_boundaries

    unseen, row = _Unseen({}, {}), 0
    if not _may_hide_cells(sheet):
        return unseen
    with sheet._get_source() as source:
        for _, element in ElementTree.iterparse(source):
            if element.tag.endswith("}mergeCell"):
                left, top, _right, bottom = range_boundaries(element.attrib["ref"])
                if left and top and bottom:
                    unseen.merged.setdefault(top, []).append((left - 1, bottom))
            elif element.tag.endswith("}row"):
                row, column = int(element.get("r", row + 1)), 0
                for cell in element:
                    column = coordinate_to_tuple(at)[1] if (at := cell.get("r")) else column + 1
                    if cell.find("{*}f") is None:
                        continue
                    # A formula that gives "" is stored as text with an empty value.
                    value = cell.findtext("{*}v")
                    if value is None or (not value and cell.get("t") != "str"):
                        unseen.uncalculated.setdefault(row, []).append(column - 1)
                element.clear()
    return unseen


def _rows_as_shown(sheet: Any) -> Iterator[Row]:
    """Read the rows with a merged cell's value in each row that it spans."""
    unseen = _find_unseen(sheet)
    spanning: dict[int, tuple[int, str]] = {}

    def put(cells: list[str], column: int, text: str) -> None:
        cells += [""] * (column + 1 - len(cells))
        cells[column] = text

    for number, cells in _rows(sheet):
        for column in unseen.uncalculated.get(number, ()):
            put(cells, column, UNCALCULATED)
        for column, (last, text) in spanning.items():
            if number <= last and any(cells):
                put(cells, column, text)
        for column, last in unseen.merged.get(number, ()):
            spanning[column] = last, cells[column] if column < len(cells) else ""
        yield number, cells


def _choose_sheet(book: Any, name: str, wanted: str | None, expected: Collection[str]) -> Any:
    sheets = {sheet.title: sheet for sheet in book.worksheets}
    if wanted is not None:
        for title, sheet in sheets.items():
            if code_key(title) == code_key(wanted):
                return sheet
        raise InputError(
            f"{name}: there is no sheet {quoted(wanted)}. Set file.sheet to one of "
            f"{listing(sheets)}."
        )
    scores = {}
    for title, sheet in sheets.items():
        sample = [row for _, row in islice(_rows(sheet), SAMPLE_ROWS)]
        header = find_header(sample, expected)
        if header is not None and any(map(any, sample[header.position + 1 :])):
            scores[title] = min(header.matches, 3), sum(map(bool, sample[header.position])) > 1
    best = [title for title, score in scores.items() if score == max(scores.values())]
    if len(best) > 1:
        raise InputError(
            f"{name}: the sheets {listing(best)} could each be the table. Set file.sheet to the "
            "one to read, or to a list of them, or save the sheet as a file of its own."
        )
    return sheets[best[0]] if best else book.worksheets[0]


def read_workbook(
    path: Path, expected: Collection[str], sheet: str | None
) -> tuple[Iterator[Row], datetime.date]:
    """Read the rows of the named sheet, or of the only one that holds the expected columns.

    Also the day from which the workbook counts its dates.
    """
    epochs: list[datetime.date] = []
    rows = _read(path, expected, sheet, epochs.append)
    first = list(islice(rows, 1))
    return chain(first, rows), epochs[0]


def _read(
    path: Path,
    expected: Collection[str],
    sheet: str | None,
    tell_epoch: Callable[[datetime.date], None],
) -> Iterator[Row]:
    import openpyxl

    try:
        with zipfile.ZipFile(path) as archive:
            unpacked = sum(member.file_size for member in archive.infolist())
        if unpacked > MAX_FILE_BYTES:
            raise InputError(
                f"{path.name}: unpacks to {unpacked / 1e6:,.0f} MB, and the limit is "
                f"{MAX_FILE_BYTES / 1e6:,.0f} MB. Save the records alone as CSV."
            )
        with path.open("rb") as stream:
            with _quietly():
                book = openpyxl.load_workbook(stream, read_only=True, data_only=True)
                rows = _rows_as_shown(_choose_sheet(book, path.name, sheet, expected))
            tell_epoch(book.epoch.date())
            while True:
                # The filter must not stay in force while the caller works on the rows.
                with _quietly():
                    chunk = list(islice(rows, _CHUNK_ROWS))
                if not chunk:
                    return
                yield from chunk
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML readers raise
        raise InputError(
            f"{path.name}: this is a damaged workbook, or an archive of another kind. Unpack it, "
            "or save the records as CSV or as an .xlsx workbook."
        ) from error
