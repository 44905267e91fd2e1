"""A commented settings file, guessed from an export."""

import dataclasses
import textwrap
from collections.abc import Sequence

import numpy as np
import pandas as pd

from ipmvole._types import Array
from ipmvole.data_schema.audit import Log
from ipmvole.data_schema.proposals import (
    cells_of,
    filler_tags,
    length_columns,
    noted_deaths,
    other_tag_columns,
    parting_size,
    tagging_years,
    trait_of,
)
from ipmvole.data_schema.records.codes import USUAL, commonest, decode, is_missing
from ipmvole.data_schema.records.columns import (
    ROLES,
    likely_column,
    one_time,
    recognise_preset,
    usual_names,
)
from ipmvole.data_schema.records.gathering import Captures, read_dates, read_tables
from ipmvole.data_schema.settings.loading import load_settings
from ipmvole.data_schema.settings.reading import AuditSettings, FileSettings
from ipmvole.data_schema.settings.schema import FORMAT_VERSION, Settings
from ipmvole.data_schema.settings.writing import assignment
from ipmvole.errors import InputError
from ipmvole.messages import listing, quoted
from ipmvole.tables.numbers import parse_numbers
from ipmvole.tables.table import Table
from ipmvole.tables.text import code_key, is_among

_MEANINGS = {
    "id": "the animal's tag",
    "date": "or year, month and day",
    "session": "groups nights; the time step if there are no dates",
    "mass": "or any other measure of size; see [trait]",
    "sex": "without it, every animal is analysed",
    "reproductive": "or stage, or both",
    "stage": "juvenile or adult",
    "phase": "without it, phases come from the counts",
    "site": "a grid or plot, with its own trapped steps",
    "effort": "trap-nights of the session at the site",
    "fate": "removal or death in the trap",
    "new": "marks a newly tagged animal",
    "status": "marks traps that were not set",
    "previous_id": "the tag that this one replaced",
}
_ONCE_REPRODUCTIVE = (
    *("recent", "recently scrotal", "post-scrotal", "regressed", "post-breeding"),
    *("parous", "post-lactating", "postlactating", "post lactating", "spent"),
)
_CODES = {
    "sex": ("male", "female"),
    "reproductive": ("reproductive", "non_reproductive"),
    "stage": ("juvenile", "adult"),
    "fate": ("removed",),
    "new": ("new",),
}


def _comment(text: str) -> list[str]:
    return textwrap.wrap(text, 98, initial_indent="# ", subsequent_indent="# ")


def _remarked(line: str, remark: str) -> str:
    return f"{line:<35} # {remark}" if remark else line


def _entry(name: str, value: object, remark: str = "", *, active: bool = True) -> str:
    return _remarked(("" if active else "# ") + assignment(name, value), remark)


def _tally(cells: pd.Series, most: int = 12) -> str:
    counts, values = cells.value_counts(), commonest(cells)
    shown = ", ".join(f"{quoted(value)} ({counts[value]:,})" for value in values[:most])
    return shown + (f" and {len(values) - most} more" if len(values) > most else "")


def _guess_columns(table: Table, settings: Settings) -> dict[str, str]:
    found = {}
    for role in ROLES:
        column = table.find(*usual_names([table], role, settings))
        likely = likely_column(table, role) if settings.preset == "none" else None
        if likely and (role != "site" or not column or table.cells[likely].nunique() > 1):
            column = likely
        if column is not None:
            found[role] = column
    return one_time(found)


def _column_lines(table: Table, found: dict[str, str], settings: Settings) -> list[str]:
    lines = [_remarked("[columns]", "our name = the export's")]
    lines += _comment(f"The export has {listing(table.cells, 60)}.")
    needed = {"id", "mass"}
    needed |= set() if found.keys() & {"date", "year", "session"} else {"date"}
    for role in ROLES:
        if role in found:
            lines.append(_entry(role, found[role], _MEANINGS.get(role, "")))
        elif role in needed:
            lines.append(
                _entry(role, "", f"TO DO: name this column ({_MEANINGS[role]})", active=False)
            )
        elif role in _MEANINGS:
            lines.append(_entry(role, "", _MEANINGS[role], active=False))
    others = other_tag_columns(table, set(found.values()))
    active = bool(others) and settings.preset == "none"
    return [*lines, _entry("other_ids", others, "further tags of the same animal", active=active)]


def _sizes(table: Table, column: str, unit: str) -> Array:
    try:
        return parse_numbers(table, column, unit=unit).values
    except InputError:
        # `check` explains what is wrong with the numbers.
        return np.full(len(table.cells), np.nan)


def _adult_from_lines(
    table: Table, found: dict[str, str], sizes: Array, settings: Settings
) -> list[str]:
    remark = "stage by size, where none is recorded"
    if "stage" in found:
        stages = table.cells[found["stage"]]
        blank = is_missing(stages, settings.codes)[np.isfinite(sizes)].mean()
        if parting := parting_size(sizes, stages, settings.codes):
            why = (
                f"{blank:.0%} of the measured rows have no stage. Of those that have, this size "
                f"parts {parting[1]:.0%} rightly."
            )
            return [*_comment(why), _entry("adult_from", parting[0], remark, active=blank > 0.1)]
    if "id" in found:
        tagged = ~is_missing(table.cells[found["id"]], settings.codes) & np.isfinite(sizes)
        sizes = sizes[tagged] if tagged.any() else sizes
    low, middle, high = map(float, np.nanquantile(sizes, [0.05, 0.5, 0.95]))
    lines = _comment(f"Nine in ten tagged animals measure between {low:.4g} and {high:.4g}.")
    if not found.keys() & {"stage", "reproductive"}:
        lines += _comment(
            "TO DO: name the column of stage or reproductive state above, or give the size at "
            "which your species matures. The number below is merely the median."
        )
    return [*lines, _entry("adult_from", float(f"{middle:.3g}"), remark, active=False)]


def _trait_lines(table: Table, found: dict[str, str], settings: Settings) -> list[str]:
    if "mass" not in found:
        return []
    name, unit = trait_of(found["mass"])
    lines = [_remarked("[trait]", f"what {quoted(found['mass'])} measures")]
    if lengths := [column for column in length_columns(table) if column != found["mass"]]:
        lines += _comment(f"To follow a length, set columns.mass to one of {listing(lengths, 4)}.")
    lines.append(_entry("name", name))
    if unit is None and name != "mass":
        lines.append(_entry("unit", "mm", "TO DO: give the unit", active=False))
    else:
        lines.append(_entry("unit", "g" if unit is None else unit, active=unit is not None))
    sizes = _sizes(table, found["mass"], "g" if unit is None else unit)
    if np.isnan(sizes).all():
        return lines
    if (sizes < 0).any():
        lines.append(_entry("signed", True, "if values below zero are real", active=False))
    return lines + _adult_from_lines(table, found, sizes, settings)


def _phase_lines(cells: dict[str, pd.Series], found: dict[str, str]) -> list[str]:
    sources = ['"year"', '"season"'] if found.keys() & {"date", "year"} else []
    sources += ['"site"'] if "site" in cells and cells["site"].nunique() > 1 else []
    remark = "from the files, else from the counts" + (f"; or {', '.join(sources)}" * bool(sources))
    lines = ["[phases]"]
    if '"site"' in sources:
        sites = listing(commonest(cells["site"]), 4)
        lines += _comment(f'To compare {sites} with each other, set source = "site".')
    return [*lines, _entry("source", "given", remark)]


def _death_lines(column: str, values: list[str]) -> list[str]:
    why = (
        f"TO DO: check that these values of {quoted(column)} mean that the animal died in the trap "
        "or was removed. It then does not count as a natural death."
    )
    return [*_comment(why), _entry("removed", values)]


def _code_lines(cells: dict[str, pd.Series], settings: Settings) -> list[str]:
    lines = [_remarked("[codes]", "case does not matter")]
    for role, names in _CODES.items():
        if role not in cells:
            continue
        values = commonest(cells[role][~is_missing(cells[role], settings.codes)])
        lines += _comment(f"The {role} column holds {_tally(cells[role])}.")
        known = {
            name: getattr(settings.codes, name) or [v for v in values if code_key(v) in USUAL[name]]
            for name in names
        }
        settled = any(getattr(settings.codes, name) for name in names)
        if role == "reproductive" and "sex" in cells and len(cells["sex"]) == len(cells[role]):
            males = cells[role][is_among(cells["sex"], USUAL["male"])]
            lines += _comment(f"Among males: {_tally(males)}.") if len(males) else []
        left = [v for v in values if not any(code_key(v) in USUAL[name] for name in names)]
        if cells[role].isin(left).mean() > 0.01 and len(names) == 2 and not settled:
            lines += _comment(
                f"TO DO: sort {listing(left)} into the two lists below, and remove the # before "
                "each. A code in neither list is taken as unknown."
            )
        if role == "reproductive":
            lines += _comment(
                "If only the first list is set, all else, blanks too, is not reproductive."
            )
        for name in names:
            # The usual words need no setting, and setting one list changes what a blank means.
            active = getattr(settings.codes, name) is not None
            lines.append(_entry(name, known[name], active=active))
        if role == "reproductive":
            mature = settings.codes.mature or [
                v for v in values if code_key(v) in _ONCE_REPRODUCTIVE
            ]
            remark = "not reproductive now, but proof of being adult"
            lines.append(_entry("mature", mature, remark, active=bool(mature)))
    return lines + _placeholder_lines(cells, settings)


def _placeholder_lines(cells: dict[str, pd.Series], settings: Settings) -> list[str]:
    lines, suspects = [], list(settings.codes.missing_id or ())
    if "id" in cells:
        tags = cells["id"][~is_missing(cells["id"], settings.codes)]
        lines += _comment(f"The commonest ids are {_tally(tags, 5)}.")
        distinct = commonest(tags)
        wordy = [tag for tag in distinct if not any(map(str.isdigit, tag))]
        if not suspects and len(wordy) <= 0.05 * len(distinct):
            fillers = filler_tags(pd.concat([tags, cells.get("other_ids", tags)]))
            suspects = (wordy + [tag for tag in ("0", "-1") if tag in distinct] + fillers)[:10]
    if suspects and not settings.codes.missing_id:
        lines.append(
            "# TO DO: check that these stand for no tag. They are guessed from their form."
        )
    lines.append(_entry("missing_id", suspects, "ids that mean no tag", active=bool(suspects)))
    lines.append(_entry("missing_mass", ["0"], "masses that mean not weighed", active=False))
    return lines


def _sex_lines(cells: dict[str, pd.Series], settings: Settings) -> list[str]:
    if "sex" not in cells:
        return [_entry("sex", "male", "needs a sex column", active=False)]
    lines = []
    if "id" in cells and len(cells["id"]) == len(cells["sex"]):
        tagged = ~is_missing(cells["id"], settings.codes)
        sexed = np.isfinite(decode(cells["sex"], settings.codes, "male", "female")[0])
        ever = pd.Series(sexed[tagged]).groupby(cells["id"].to_numpy()[tagged]).any()
        if ever.any() and (never := 1 - ever.mean()) > 0.05:
            lines = _comment(
                f'TO DO: choose. {never:.0%} of the tags were never sexed, and only "both" '
                "analyses those animals. Pregnancy then adds to the masses."
            )
    return [*lines, _entry("sex", "male", 'or "female", "both"')]


def _select_lines(
    tables: Sequence[Table], cells: dict[str, pd.Series], found: dict[str, str], settings: Settings
) -> list[str]:
    lines, wanted = ["[select]", *_sex_lines(cells, settings)], []
    for role in "site", "species":
        if role in cells:
            lines += _comment(f"The {role} column holds {_tally(cells[role])}.")
    species = [name for name in commonest(cells["species"]) if name] if "species" in cells else []
    if len(species) > 1:
        wanted.append(assignment(found["species"], species[:1]))
    remark = "the commonest; add other columns as needed" if wanted else ""
    column = likely_column(tables[0], "year") or ""
    dated = column and "id" in found and all(t.find(column) and t.find(found["id"]) for t in tables)
    if dated and (years := tagging_years(cells_of(tables, column), cells["id"], settings.codes)):
        lines += _comment(f"Only {years[0]} to {years[-1]} have tags, so other years are left out.")
        wanted.append(assignment(column, years))
    if wanted:
        return [*lines, _remarked(f"where = {{ {', '.join(wanted)} }}", remark)]
    return [*lines, _remarked('# where = { site = ["A"] }', "analyse only rows with these values")]


def _time_lines(table: Table, found: dict[str, str], settings: Settings) -> list[str]:
    lines = ["[time]"]
    try:
        order = read_dates(table, found, settings, Log()).order
    except InputError as error:
        lines += _comment(f"TO DO: {' '.join(str(error).split())}")
        order = None
    return [
        *lines,
        _entry("date_order", order or "day-first", "for dates like 03/04/1994", active=bool(order)),
        _entry("step_days", 28, "default: the median interval within a site", active=False),
        _entry("max_gap_steps", 18, "a tag unseen for longer is a new animal", active=False),
        *_comment(
            "Without a column of effort or rows of empty traps, effort is the days in a session. "
            'Choose "none" if the same ground is covered however many days it takes.'
        )
        * ("effort" not in found),
        _entry("effort", "auto", 'or "column", "traps", "nights", "none"', active=False),
        *(
            [
                _entry(
                    "sessions_restart",
                    True,
                    "each year; default: as the numbers show",
                    active=False,
                )
            ]
            if found.keys() >= {"year", "session"} and "month" not in found
            else []
        ),
        _entry("hemisphere", "north", 'or "south"; names the seasons'),
    ]


def settings_template(captures: Captures, *, sheet: str | None = None) -> str:
    """The text of a settings file for this export. What the user must settle is marked TO DO."""
    start = Settings(file=FileSettings(sheet=None if sheet is None else (sheet,)))
    tables = read_tables(captures, start, whole=True)
    preset = recognise_preset(tables, start)
    settings = load_settings({"preset": preset})
    found = _guess_columns(tables[0], settings)
    cells = {
        role: cells_of(tables, column)
        for role, column in found.items()
        if role in (*_CODES, "id", "species", "site")
    }
    if others := other_tag_columns(tables[0], set(found.values())):
        cells["other_ids"] = pd.concat([cells_of(tables, column) for column in others])
    deaths = noted_deaths(tables, found) if preset == "none" and "fate" not in found else None
    if deaths:
        found["fate"] = deaths[0]
    actions = [
        _entry(k, v, active=False)
        for k, v in dataclasses.asdict(AuditSettings()).items()
        if isinstance(v, str)
    ]
    sections = [
        _comment(
            f"ipmvole settings for {listing(table.name for table in tables)}, guessed from what "
            "is in the export. Check each line, then run `ipmvole check` with `--config` and this "
            "file. A line that starts with # has no effect. docs/settings.md lists every setting."
        ),
        [
            _entry("format_version", FORMAT_VERSION),
            *([_entry("preset", preset)] if preset != "none" else []),
        ],
        ["[file]", _entry("sheet", sheet)] if sheet else [],
        _column_lines(tables[0], found, settings),
        _code_lines(cells, settings) + (_death_lines(*deaths) if deaths else []),
        _trait_lines(tables[0], found, settings),
        _select_lines(tables, cells, found, settings),
        _time_lines(tables[0], found, settings),
        _phase_lines(cells, found),
        [_remarked("[audit]", "what to do about doubtful rows; these are the defaults"), *actions],
        [
            "[model]",
            _entry("recruitment", settings.model.recruitment, '"balance" or "window"'),
            _entry(
                "selection", settings.model.selection, '"aicc", or "none" for the starting models'
            ),
        ],
    ]
    return "\n\n".join("\n".join(lines) for lines in sections if lines) + "\n"
