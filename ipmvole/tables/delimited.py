"""This module reads text files as numbered rows: encoding, delimiter and quotes."""

import codecs
import csv
import re
from collections import Counter, deque
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from itertools import chain, islice
from pathlib import Path

from ipmvole.errors import InputError
from ipmvole.tables.header import SAMPLE_ROWS, find_header
from ipmvole.tables.limits import MAX_LINE_CHARACTERS

Row = tuple[int, list[str]]
Remark = Callable[[str, int, str], None]
"""Such a function takes the kind of oddity, its line and its text."""

_DELIMITERS = ("\t", ";", "|", ",")
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_WINDOWS_1252 = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", errors="ignore") or chr(byte)
    for byte in range(128, 256)
}
_NOT_UTF8 = re.compile("[\udc80-\udcff]")
_BLOCK = 1 << 16
_MOST_LINES_IN_A_CELL = 100
_PADDING = re.compile(r'("[^"]*")|\s+')
_DIGIT = re.compile(r"\d")


def detect_encoding(path: Path, stated: str | None = None) -> str:
    with path.open("rb") as stream:
        start = stream.read(4096)
    for mark, name in _MARKS:
        if start.startswith(mark):
            return name
    if stated is not None:
        return stated
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 and min(even, odd) < len(start) / 40:
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8"


def _refuse_binary(name: str, first: int, lines: list[str]) -> None:
    for number, line in enumerate(lines, first):
        if len(line) >= MAX_LINE_CHARACTERS or "\0" in line:
            raise InputError(
                f"{name}, line {number}: this is not a table in text (it holds a NUL byte, or a "
                f"line of over {MAX_LINE_CHARACTERS:,} characters). Save the records as CSV or as "
                "an .xlsx workbook."
            )


def _blocks(path: Path, stated: str | None, remark: Remark) -> Iterator[Iterator[tuple[int, str]]]:
    """Yield numbered lines, many at a time. Bytes that are not UTF-8 are read as Windows-1252."""
    encoding = detect_encoding(path, stated)
    lenient = stated is None and encoding.startswith("utf-8")
    first, remarked = 1, False
    try:
        with path.open(encoding=encoding, errors="surrogateescape" if lenient else None) as stream:
            while text := stream.read(_BLOCK) + stream.readline(MAX_LINE_CHARACTERS):
                if not text.isascii() and (stray := _NOT_UTF8.search(text)):
                    text = text.translate(_WINDOWS_1252)
                    if not remarked:
                        above = text.count("\n", 0, stray.start())
                        remark("code_page", first + above, text.split("\n")[above].strip())
                    remarked = True
                lines = text.replace("\x1a", "").removesuffix("\n").split("\n")
                if "\0" in text or max(map(len, lines)) >= MAX_LINE_CHARACTERS:
                    _refuse_binary(path.name, first, lines)
                yield enumerate(lines, first)
                first += len(lines)
    except (UnicodeError, LookupError) as error:
        raise InputError(
            f'{path.name}: the text is not valid "{encoding}". Set file.encoding to the encoding '
            "it was saved in, or save it again as UTF-8."
        ) from error


def _parse(text: str, delimiter: str) -> list[str] | None:
    """Return the cells of one record, or None if its quotes do not pair up."""
    try:
        return next(csv.reader([text], delimiter=delimiter, strict=True, skipinitialspace=True))
    except csv.Error:
        return None


def _split_loosely(line: str, delimiter: str) -> list[str]:
    """Split a line in which only quotes that enclose a whole cell are quotes."""
    mark = re.escape(delimiter)
    end = f"(?:{mark}|$)"
    enclosed = f' *"((?:[^"]|"")*+)" *{end}'
    cell = re.compile(f"{enclosed}|([^{mark}]*){end}")
    cells, position = [], 0
    while found := cell.match(line, position):
        cells.append(found[2] if found[1] is None else found[1].replace('""', '"'))
        position = found.end()
        if not found[0].endswith(delimiter):
            break
    return cells


def _is_like(record: Sequence[str], other: Sequence[str]) -> bool:
    """Say whether `other` has digits in most of the places where `record` has."""
    places = [i for i, cell in enumerate(record) if _DIGIT.search(cell) and '"' not in cell]
    shared = sum(i < len(other) and bool(_DIGIT.search(other[i])) for i in places)
    return shared > len(places) / 2


def _rows(lines: Iterator[tuple[int, str]], delimiter: str, remark: Remark) -> Iterator[Row]:
    """Yield the records, joining lines within quotes unless that would swallow another record."""
    ahead: deque[tuple[int, str]] = deque()

    def joined(line: str, alone: list[str]) -> list[str] | None:
        if _parse(line + '"', delimiter) is None:
            return None
        for count in range(_MOST_LINES_IN_A_CELL):
            if count == len(ahead):
                ahead.extend(islice(lines, 1))
            if count == len(ahead):
                break
            following = ahead[count][1]
            if _is_like(alone, _split_loosely(following, delimiter)):
                break
            line += "\n" + following
            if '"' in following and (cells := _parse(line, delimiter)) is not None:
                for _ in range(count + 1):
                    ahead.popleft()
                return cells
        return None

    while item := (ahead.popleft() if ahead else next(lines, None)):
        number, line = item
        cells = _parse(line, delimiter) if '"' in line else line.split(delimiter)
        if cells is None:
            alone = _split_loosely(line, delimiter)
            cells = joined(line, alone)
            if cells is None:
                cells = alone
                if any('"' in cell for cell in cells):
                    remark("stray_quote", number, next(cell for cell in cells if '"' in cell))
        yield number, cells


def _choose_delimiter(sample: list[tuple[int, str]], expected: Collection[str]) -> str:
    """Choose the delimiter that shows the expected names, or else cuts the lines most evenly."""
    best, choice = (1, 0.5), "\0"
    for delimiter in _DELIMITERS:
        if not any(delimiter in line for _, line in sample):
            continue
        rows = [row for _, row in _rows(iter(sample), delimiter, lambda *_: None) if any(row)]
        header = find_header(rows, expected)
        if header is None or len(rows[header.position]) < 2:
            continue
        widths = Counter(len(row) for row in rows[header.position :] if len(row) > 1)
        score = (max(header.matches, 1), max(widths.values()) / len(rows[header.position :]))
        if score > best:
            best, choice = score, delimiter
    return choice


def _single_spaced(lines: Iterable[tuple[int, str]]) -> Iterator[tuple[int, str]]:
    for number, line in lines:
        yield number, _PADDING.sub(lambda found: found[1] or " ", line.strip())


def _share_as_wide_as_header(lines: Iterable[tuple[int, str]], expected: Collection[str]) -> float:
    """Return the share of rows that are as wide as the header when they are cut at each space."""
    rows = [row for _, row in _rows(iter(lines), " ", lambda *_: None) if any(row)]
    header = find_header(rows, expected)
    if header is None or len(names := rows[header.position]) < 2:
        return 0.0
    body = rows[header.position + 1 :]
    return sum(len(row) == len(names) for row in body) / max(len(body), 1)


def read_delimited(
    path: Path,
    expected: Collection[str],
    remark: Remark,
    *,
    encoding: str | None,
    delimiter: str | None,
) -> tuple[Iterator[Row], str]:
    """Read the file's rows with their first line numbers, and the delimiter (NUL for one
    column)."""
    lines = chain.from_iterable(_blocks(path, encoding, remark))
    sample = list(islice(lines, SAMPLE_ROWS))
    if sample and (declared := re.fullmatch(r'"?sep=(.)"?\W*', sample[0][1], re.IGNORECASE)):
        delimiter, sample = delimiter or declared[1], sample[1:]
    delimiter = delimiter or _choose_delimiter(sample, expected)
    every: Iterator[tuple[int, str]] = chain(sample, lines)
    if delimiter in ("\0", " "):
        aligned = _share_as_wide_as_header(_single_spaced(sample), expected)
        # Where single spaces are stated and cut the lines better, two of them enclose a blank cell.
        if aligned >= (_share_as_wide_as_header(sample, expected) if delimiter == " " else 0.5):
            every, delimiter = _single_spaced(every), " "
    return _rows(every, delimiter, remark), delimiter
