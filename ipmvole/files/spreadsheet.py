"""Write tables that are safe to open in a spreadsheet, and that read back as they were."""

import os
import re

import pandas as pd

# Text that looks guarded already gets another apostrophe, so that reading takes off only ours.
_FORMULA_START = re.compile(r"'*(?:\s*[=+\-@]|[\t\r])")


def as_spreadsheet_text(value: object) -> object:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    return f"'{value}" if isinstance(value, str) and _FORMULA_START.match(value) else value


def from_spreadsheet_text(text: str) -> str:
    """Remove the apostrophe that `as_spreadsheet_text` added, if it added one."""
    return text[1:] if text[:1] == "'" and _FORMULA_START.match(text) else text


def write_csv(table: pd.DataFrame, path: str | os.PathLike[str]) -> None:
    """Write a table, without its index, as UTF-8. Numbers stay numbers and text stays text."""
    safe = table.rename(columns=as_spreadsheet_text)
    for name in safe.columns:
        if safe[name].dtype.kind not in "biufcmM":
            values = map(as_spreadsheet_text, safe[name].tolist())
            safe[name] = pd.Series(list(values), safe.index, dtype=object)
    # With this line end the csv module quotes a lone carriage return as well as a line feed.
    safe.to_csv(path, index=False, lineterminator="\r\n", encoding="utf-8")
