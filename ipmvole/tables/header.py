"""Find the row of column names among the first rows of a sheet or text file."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from typing import NamedTuple

from ipmvole.tables.text import name_key, tidy

SAMPLE_ROWS = 200
_NUMBER_OR_DATE = re.compile(r"[-+]?\d[\d.,:/ TZ-]*|[-+]?[.,]\d+")


class Header(NamedTuple):
    position: int
    matches: int
    """How many of the expected names it holds."""


def find_header(rows: Sequence[Sequence[str]], expected: Collection[str]) -> Header | None:
    """Return the row with the most expected names; failing that, the widest row of words over
    numbers.
    """
    keys = {name_key(name) for name in expected}
    filled = [
        (i, cells) for i, row in enumerate(rows) if (cells := list(filter(None, map(tidy, row))))
    ]
    if not filled:
        return None
    width = max(Counter(len(rows[i]) for i, _ in filled).items(), key=lambda item: item[::-1])[0]
    numbers = [sum(bool(_NUMBER_OR_DATE.fullmatch(cell)) for cell in row) for _, row in filled]
    best, header, widest_words = None, None, 0
    for order, (position, cells) in enumerate(filled):
        matches = len(keys & {name_key(cell) for cell in cells})
        words = len(cells) - 2 * numbers[order]
        if words <= 0 and matches < 2:
            continue
        # Under a full row of words, a row with numbers is data, even if one cell says "species".
        wide = 2 * len(cells) > width and not (numbers[order] and len(cells) <= widest_words)
        widest_words = max(widest_words, 0 if numbers[order] else len(cells))
        over_numbers = any(numbers[order + 1 : order + 2])
        score = (matches if wide or matches > 1 else 0, min(words, width), over_numbers)
        if best is None or score > best:
            best, header = score, Header(position, matches)
    return header
