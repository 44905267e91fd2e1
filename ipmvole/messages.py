"""Write values, lists and numbers of things as messages need them."""

import difflib
from collections.abc import Iterable


def quoted(value: object) -> str:
    """Put a user's text in quotes, shortened and made printable."""
    text = "".join(letter if letter.isprintable() else " " for letter in str(value)[:61])
    return f'"{text[:57]}..."' if len(text) > 60 else f'"{text}"'


def listing(values: Iterable[object], most: int = 12) -> str:
    """Return the first values in quotes, separated by commas, and say how many more there are."""
    items = list(values)
    more = f" and {len(items) - most} more" if len(items) > most else ""
    return ", ".join(map(quoted, items[:most])) + more


def joined(items: Iterable[str]) -> str:
    """Return the items as in "a, b and c"."""
    *first, last = [*items] or [""]
    return f"{', '.join(first)} and {last}" if first else last


def counted(number: int, noun: str) -> str:
    """Return a number with its noun, such as "1 row" or "1,200 rows"."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def nearest(word: str, choices: Iterable[str], cutoff: float = 0.6) -> str | None:
    """Return the choice that a misspelt word most resembles, if any is close."""
    lowered = {choice.casefold(): choice for choice in choices}
    close = difflib.get_close_matches(word.casefold(), lowered, n=1, cutoff=cutoff)
    return lowered[close[0]] if close else None
