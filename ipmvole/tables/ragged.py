"""Check the rows that have more or fewer cells than the header."""

import re
from collections.abc import Iterator
from itertools import chain, islice

from ipmvole.errors import InputError
from ipmvole.messages import quoted
from ipmvole.tables.delimited import Remark, Row
from ipmvole.tables.header import SAMPLE_ROWS
from ipmvole.tables.text import MISSING_MARKS, tidy

_FREE_TEXT = re.compile(r"remark|comment|note|observation")
_DIGIT = re.compile(r"\d")


class _Shape:
    """A shape records which columns hold digits, to tell whether a row's cells have shifted."""

    def __init__(self, names: list[str], sample: list[Row]) -> None:
        self.width = len(names)
        self.prose = [i for i, name in enumerate(names) if _FREE_TEXT.search(name.casefold())]
        whole = [cells for _, cells in sample if len(cells) == self.width]
        self.seen = {mark for cells in whole for mark in self._marks(cells)}

    def _marks(self, cells: list[str]) -> Iterator[tuple[int, bool]]:
        for i, cell in enumerate(map(tidy, cells)):
            if cell and cell not in MISSING_MARKS and i not in self.prose:
                yield i, bool(_DIGIT.search(cell))

    def fits(self, cells: list[str]) -> bool:
        marks = self._marks(cells)
        return all((i, d) in self.seen or (i, not d) not in self.seen for i, d in marks)

    def folded(self, cells: list[str], delimiter: str) -> list[str] | None:
        """Return the row with its surplus cells put back into the remarks, if that is plainly
        right.
        """
        if len(self.prose) != 1:
            return None
        start = self.prose[0]
        end = start + len(cells) - self.width + 1
        row = [*cells[:start], delimiter.join(cells[start:end]), *cells[end:]]
        wordy = all(re.search(r"[^\W\d]|^ \S", piece) for piece in cells[start:end])
        return row if wordy and self.fits(row) else None

    def rejoined(self, head: list[str], tail: list[str]) -> list[str] | None:
        """Return one row from two lines, if a line break in the remarks plainly cut it."""
        if len(head) - 1 not in self.prose or len(head) + len(tail) - 1 != self.width:
            return None
        row = [*head[:-1], f"{head[-1]}\n{tail[0]}", *tail[1:]]
        return row if self.fits(row) else None


def squared(
    name: str, names: list[str], rows: Iterator[Row], delimiter: str | None, remark: Remark
) -> Iterator[Row]:
    """Make the rows as wide as the header. One whose cells may have shifted is refused."""
    sample = list(islice(rows, SAMPLE_ROWS))
    shape, rows, width = _Shape(names, sample), chain(sample, rows), len(names)
    named = max(i for i, column in enumerate(names) if column) + 1
    waiting = None
    while item := waiting or next(rows, None):
        (line, cells), waiting = item, None
        if len(cells) == width:
            yield item
            continue
        if delimiter is not None and not any(map(tidy, cells)):
            continue
        text = (delimiter or "").join(cells)
        if delimiter == " " and not set(range(len(cells), named)) <= set(shape.prose):
            raise InputError(
                f"{name}, line {line}: {quoted(text)} has {len(cells)} cells but the header has "
                f"{named}, and spaces do not show which is blank. Write NA in blank cells, or "
                "save the table as CSV."
            )
        if delimiter is not None and len(cells) < named:
            waiting = next(rows, None)
            if waiting and (row := shape.rejoined(cells, waiting[1])):
                remark("split_remark", waiting[0], delimiter.join(waiting[1]))
                cells, waiting = row, None
            else:
                remark("short_row", line, text)
        elif delimiter is not None and len(cells) > width:
            if row := shape.folded(cells, delimiter):
                remark("split_remark", line, row[shape.prose[0]])
                cells = row
            elif not any(map(tidy, cells[width:])) and shape.fits(cells):
                remark("long_row", line, text)
            else:
                raise InputError(
                    f"{name}, line {line}: {quoted(text)} has {len(cells)} cells but the header "
                    f"has {width}, so they cannot be matched to columns. Put quotes round any "
                    f"cell that holds {delimiter!r}, give every column a name, or set "
                    "file.delimiter."
                )
        yield line, (cells + [""] * width)[:width]
