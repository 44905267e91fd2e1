"""Read any table that a biologist keeps, as text cells that remember their line."""

import datetime
import hashlib
import os
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain, islice
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd

from ipmvole._types import IntArray
from ipmvole.errors import InputError
from ipmvole.files import from_spreadsheet_text
from ipmvole.messages import counted, quoted
from ipmvole.tables.cells import Cells, constant
from ipmvole.tables.delimited import Remark, Row, read_delimited
from ipmvole.tables.foreign import expects_captures, refuse_foreign_columns, refuse_foreign_text
from ipmvole.tables.header import SAMPLE_ROWS, find_header
from ipmvole.tables.limits import MAX_COLUMNS, MAX_FILE_BYTES, MAX_ROWS
from ipmvole.tables.ragged import squared
from ipmvole.tables.text import as_text, name_key, tidy
from ipmvole.tables.workbook import SERIAL_ZERO, UNCALCULATED, read_workbook

TableSource: TypeAlias = str | os.PathLike[str] | pd.DataFrame

_CHUNK_ROWS = 500
_START_BYTES = 1 << 15
_UNREAD = "…"
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old .xls workbook, or one with a password",
    b"\x1f\x8b": "a compressed file",
    b"%PDF": "a PDF document",
}


@dataclass(frozen=True, eq=False)
class Table:
    """A table holds its cells as text, before any of them is interpreted.

    Attributes:
        name: the file's name, for messages.
        cells: trimmed text ("" where blank) in categorical columns, indexed by line number. The
            rows of a DataFrame are numbered as if it were saved, from 2.
        checksum: the SHA-256 of the file.
        delimiter: None for a workbook or DataFrame.
        remarks: the kind, line and text of each oddity met, such as a title row.
        repeated: the names that head more than one column, as `name_key`s.
        empty_rows: the lines of rows that have cells, all blank. They are not in `cells`.
        serial_zero: the day from which dates that are plain numbers count.
    """

    name: str
    cells: pd.DataFrame
    checksum: str
    delimiter: str | None
    remarks: tuple[tuple[str, int, str], ...]
    repeated: frozenset[str]
    empty_rows: tuple[int, ...] = ()
    serial_zero: datetime.date = SERIAL_ZERO

    @property
    def columns(self) -> list[str]:
        return list(self.cells.columns)

    def __getitem__(self, column: str) -> Cells:
        file, lines = constant(self.name, len(self.cells)), self.cells.index.to_numpy()
        return Cells(column, file, lines, pd.Categorical(self.cells[column]))

    def find(self, *names: str) -> str | None:
        """Return the column with the first of these names, whatever its case, spaces and
        punctuation.
        """
        for name in names:
            found = [column for column in self.columns if name_key(column) == name_key(name)]
            if name_key(name) in self.repeated:
                raise InputError(
                    f"{self.name}: more than one column is called {quoted(name)}. Rename the one "
                    "that is not to be read."
                )
            if found:
                return found[0]
        return None

    def combinations(self, columns: Sequence[str]) -> tuple[IntArray, np.ndarray]:
        """Return the distinct combinations of these columns' cells, after each row's place among
        them.
        """
        parts = pd.DataFrame({i: self.cells[column] for i, column in enumerate(columns)})
        groups = parts.groupby(list(parts), observed=True, sort=False).ngroup()
        return groups.to_numpy(), parts[~groups.duplicated()].to_numpy()

    def place(self, line: int, column: str) -> str:
        """Return the start of a message about one cell."""
        return f"{self.name}, line {line}, column {quoted(column)}"


def read_table(
    source: TableSource,
    *,
    expected: Collection[str] = (),
    sheet: str | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    only_expected: bool = False,
) -> Table:
    """Read a delimited text file, an .xlsx workbook or a DataFrame.

    `expected` lists column names that the table may have; they help to find the header and sheet.
    With `only_expected`, a file's other columns keep their names but hold only "" or "…", which
    spares the time and memory of record numbers and remarks.
    """
    if isinstance(source, pd.DataFrame):
        refuse_foreign_columns("DataFrame", list(map(as_text, source.columns)), expected)
        return _unguarded(_from_frame(source), expected)
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"Give a table as a path or a DataFrame, not as {type(source).__name__}.")
    path = Path(source)
    remarks: list[tuple[str, int, str]] = []

    def remark(kind: str, line: int, text: str) -> None:
        remarks.append((kind, line, text[:200]))

    try:
        start, checksum = _inspect(path)
        if start.startswith(b"PK\x03\x04"):
            (rows, serial_zero), delimiter = read_workbook(path, expected, sheet), None
        else:
            refuse_foreign_text(path.name, start)
            serial_zero = SERIAL_ZERO
            rows, delimiter = read_delimited(
                path, expected, remark, encoding=encoding, delimiter=delimiter
            )
        names, body = _split_header(path.name, rows, expected, remark)
        refuse_foreign_columns(path.name, names, expected)
        keys = {name_key(name) for name in expected}
        wanted = [not only_expected or name_key(name) in keys for name in names]
        cells = _collect(path.name, wanted, squared(path.name, names, body, delimiter, remark))
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Check the path.") from error
    table = _finish(path.name, names, cells, checksum, delimiter, remarks)
    _refuse_uncalculated(table)
    return _unguarded(replace(table, serial_zero=serial_zero), expected)


def _unguarded(table: Table, expected: Collection[str]) -> Table:
    """Remove the apostrophes that `write_csv` adds. It writes no captures, so tags keep theirs."""
    if expects_captures(expected):
        return table
    columns = {}
    for name in table.columns:
        text, plain = pd.Categorical(table.cells[name]), from_spreadsheet_text(name)
        values = list(map(from_spreadsheet_text, text.categories))
        columns[name if plain in table.columns else plain] = categorical(text.codes, values)
    return replace(table, cells=pd.DataFrame(columns, index=table.cells.index))


def _refuse_uncalculated(table: Table) -> None:
    for column, cells in table.cells.items():
        if len(lines := cells.index[cells == UNCALCULATED]):
            raise InputError(
                f"{table.place(lines[0], str(column))}: this is a formula whose value the workbook "
                f"does not hold ({counted(len(lines), 'such cell')} in the column). Open the "
                "workbook in Excel or LibreOffice and save it, which stores the values."
            )


def _inspect(path: Path) -> tuple[bytes, str]:
    size = path.stat().st_size
    if not path.is_file():
        raise InputError(f"{path}: this is not a file. Name the file or files to read.")
    if size > MAX_FILE_BYTES:
        raise InputError(
            f"{path.name}: is {size / 1e6:,.0f} MB, and the limit is {MAX_FILE_BYTES / 1e6:,.0f} "
            "MB. Export only the site and the columns to analyse."
        )
    with path.open("rb") as stream:
        start = stream.read(_START_BYTES)
        for mark, kind in _OTHER_FORMATS.items():
            if start.startswith(mark):
                raise InputError(f"{path.name}: this is {kind}. Save the table as CSV or .xlsx.")
        stream.seek(0)
        return start, hashlib.file_digest(stream, "sha256").hexdigest()


def _split_header(
    name: str, rows: Iterator[Row], expected: Collection[str], remark: Remark
) -> tuple[list[str], Iterator[Row]]:
    read: list[Row] = []
    sample: list[Row] = []
    while len(sample) < SAMPLE_ROWS and (row := next(rows, None)):
        read.append(row)
        if any(map(tidy, row[1])):
            sample.append(row)
    if not sample:
        raise InputError(f"{name}: the file is empty. It needs column names and rows under them.")
    header = find_header([cells for _, cells in sample], expected)
    if header is None:
        raise InputError(f"{name}: no row of column names was found. Add one above the data.")
    for line, cells in sample[: header.position]:
        remark("title_row", line, " ".join(filter(None, map(tidy, cells))))
    header_line, titles = sample[header.position]
    names = [" ".join(tidy(cell).split()) for cell in titles]
    body = sample[header.position + 1 :]
    # A delimiter at the end of every row is a habit of the export, not a sign of shifted cells.
    usual = Counter(len(cells) for _, cells in body).most_common(1)
    if usual and not any(any(cells[len(names) :]) for _, cells in body):
        names += [""] * (usual[0][0] - len(names))
    return names, chain((row for row in read if row[0] > header_line), rows)


class _Codebook(dict[str, int]):
    def __missing__(self, key: str) -> int:
        self[key] = code = len(self)
        return code


def _check_size(name: str, rows: int, columns: int) -> None:
    if rows > MAX_ROWS or columns > MAX_COLUMNS:
        raise InputError(
            f"{name}: the limits are {MAX_ROWS:,} rows and {MAX_COLUMNS:,} columns. Export only "
            "the site and the columns to analyse, with a row for each capture."
        )


def categorical(codes: np.ndarray, values: Sequence[str]) -> pd.Categorical:
    merged, categories = pd.factorize(np.array([tidy(value) for value in values], dtype=object))
    return pd.Categorical.from_codes(merged[codes], pd.Index(categories, dtype=object))


def _collect(name: str, wanted: list[bool], rows: Iterator[Row]) -> pd.DataFrame:
    """Collect columns as codes into their distinct values, so that memory follows the codes."""
    _check_size(name, 0, len(wanted))
    books = [_Codebook() if whole else _Codebook({"": 0, _UNREAD: 1}) for whole in wanted]
    codes = [[np.empty(0, np.int8)] for _ in wanted]
    lines: list[int] = []
    while chunk := list(islice(rows, _CHUNK_ROWS)):
        lines.extend(line for line, _ in chunk)
        _check_size(name, len(lines), len(wanted))
        for i, column in enumerate(zip(*(cells for _, cells in chunk), strict=True)):
            if wanted[i]:
                codes[i].append(np.fromiter(map(books[i].__getitem__, column), np.int32))
            else:
                codes[i].append(np.fromiter(map(bool, map(str.strip, column)), np.int8))
    columns = {i: categorical(np.concatenate(codes[i]), list(books[i])) for i in range(len(books))}
    return pd.DataFrame(columns, index=pd.Index(lines, dtype=np.int64))


def _from_frame(frame: pd.DataFrame) -> Table:
    if any(name is not None and name not in frame.columns for name in frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    _check_size("DataFrame", *frame.shape)
    columns = {}
    for i in range(frame.shape[1]):
        column = frame.iloc[:, i]
        # As objects, 1 and True would count as one value, and a list as none.
        codes, values = pd.factorize(column.map(as_text) if column.dtype == object else column)
        columns[i] = categorical(codes, [*map(as_text, values), ""])
    cells = pd.DataFrame(columns, index=pd.RangeIndex(2, len(frame) + 2))
    names = [tidy(as_text(name)) for name in frame.columns]
    digest = hashlib.sha256(repr(names).encode())
    for text in columns.values():
        digest.update(text.codes.tobytes() + repr(list(text.categories)).encode())
    return _finish("DataFrame", names, cells, digest.hexdigest(), None, [])


def _finish(
    name: str,
    names: list[str],
    cells: pd.DataFrame,
    checksum: str,
    delimiter: str | None,
    remarks: list[tuple[str, int, str]],
) -> Table:
    blank, header = np.ones(len(cells), bool), np.ones(len(cells), bool)
    unread = np.ones(len(cells), bool)
    for i, column in enumerate(names):
        blank &= (cells[i] == "").to_numpy()
        header &= cells[i].isin([column, column.lower(), column.upper(), _UNREAD]).to_numpy()
        unread &= cells[i].isin(["", _UNREAD]).to_numpy()
    header &= ~unread
    remarks += [("repeated_header", line, names[0]) for line in cells.index[header]]
    empty_rows = tuple(cells.index[blank])
    cells = cells[~(blank | header)]
    if cells.empty:
        raise InputError(f"{name}: the table is empty: it has no rows under its column names.")
    keys = [name_key(column) for column in names]
    cells.columns = [
        column if column and keys[i] not in keys[:i] else f"{column} (column {i + 1})".strip()
        for i, column in enumerate(names)
    ]
    used = [i for i, column in enumerate(names) if column or (cells.iloc[:, i] != "").any()]
    repeated = frozenset(key for key, count in Counter(keys).items() if key and count > 1)
    return Table(
        name, cells.iloc[:, used], checksum, delimiter, tuple(remarks), repeated, empty_rows
    )
