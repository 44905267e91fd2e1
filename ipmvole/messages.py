"""How messages name values, lists and numbers of things."""

import difflib
from collections.abc import Iterable


def quoted(value: object) -> str:
    """A user's text, short and printable, for a message."""
    text = "".join(letter if letter.isprintable() else " " for letter in str(value)[:61])
    return f'"{text[:57]}..."' if len(text) > 60 else f'"{text}"'


def listing(values: Iterable[object], most: int = 12) -> str:
    items = list(values)
    more = f" and {len(items) - most} more" if len(items) > most else ""
    return ", ".join(map(quoted, items[:most])) + more


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def nearest(word: str, choices: Iterable[str], cutoff: float = 0.6) -> str | None:
    lowered = {choice.casefold(): choice for choice in choices}
    close = difflib.get_close_matches(word.casefold(), lowered, n=1, cutoff=cutoff)
    return lowered[close[0]] if close else None
