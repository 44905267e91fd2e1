"""Excel workbooks as numbered rows of text."""

import warnings
import zipfile
from collections.abc import Collection, Iterator
from itertools import islice
from pathlib import Path
from typing import Any

from ipmvole.errors import InputError
from ipmvole.messages import listing, quoted
from ipmvole.tables.delimited import Row
from ipmvole.tables.header import SAMPLE_ROWS, find_header
from ipmvole.tables.limits import MAX_FILE_BYTES
from ipmvole.tables.text import as_text, code_key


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


def read_workbook(path: Path, expected: Collection[str], sheet: str | None) -> Iterator[Row]:
    """The rows of the named sheet, or of the only one that holds the expected columns."""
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
            with warnings.catch_warnings():
                # These concern styles and extensions, which are not read.
                warnings.filterwarnings("ignore", module="openpyxl")
                book = openpyxl.load_workbook(stream, read_only=True, data_only=True)
            yield from _rows(_choose_sheet(book, path.name, sheet, expected))
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML readers raise
        raise InputError(
            f"{path.name}: this is a damaged workbook, or an archive of another kind. Unpack it, "
            "or save the records as CSV or as an .xlsx workbook."
        ) from error
