"""This module writes a commented settings file, guessed from an export."""

import dataclasses
from collections.abc import Sequence

import numpy as np
import pandas as pd

from ipmvole._types import Array
from ipmvole.data_schema.audit import Log
from ipmvole.data_schema.guessing.code_lines import CODES, code_lines, tally
from ipmvole.data_schema.guessing.columns import guess_columns
from ipmvole.data_schema.guessing.proposals import (
    cells_of,
    length_columns,
    missing_sizes,
    parting_size,
    tagging_years,
    trait_of,
)
from ipmvole.data_schema.guessing.sample import Guess, Sample
from ipmvole.data_schema.records.codes import commonest, decode, is_missing
from ipmvole.data_schema.records.columns import (
    ROLES,
    likely_column,
    recognise_preset,
    usual_names,
)
from ipmvole.data_schema.records.gathering import Captures, read_dates, read_tables
from ipmvole.data_schema.settings.loading import load_settings
from ipmvole.data_schema.settings.presets import PRESETS
from ipmvole.data_schema.settings.reading import AuditSettings, FileSettings
from ipmvole.data_schema.settings.schema import FORMAT_VERSION, Settings
from ipmvole.data_schema.settings.writing import assignment, comment, entry, remarked
from ipmvole.errors import InputError
from ipmvole.messages import listing, quoted
from ipmvole.tables.numbers import parse_numbers
from ipmvole.tables.table import Table

_MEANINGS = {
    "id": "the animal's tag",
    "date": "or year, month and day",
    "time": "the time of day, if the date lacks it",
    "session": "groups nights; the time step if there are no dates",
    "mass": "or any other measure of size; see [trait]",
    "sex": "without it, every animal is analysed",
    "reproductive": "or stage, or both",
    "pregnant": "her mass then counts as unmeasured",
    "group": "a fixed property, such as a morph or a treatment",
    "stage": "juvenile or adult",
    "phase": "without it, phases come from the counts",
    "site": "a grid or plot, with its own trapped steps",
    "effort": "trap-nights of the session at the site",
    "fate": "removal or death in the trap",
    "new": "marks a newly tagged animal",
    "status": "marks traps that were not set",
    "previous_id": "the tag that this one replaced",
    "other_ids": "further tags of the same animal",
}


def _guess_lines(role: str, guess: Guess) -> list[str]:
    """Guess the setting, under the evidence for it."""
    meaning = _MEANINGS.get(role, "")
    if not guess.columns:
        task = f"TO DO: name this column{' if there is one' * (role != 'id')}"
        return [*comment(guess.evidence), entry(role, "", task, active=False)]
    several = len(guess.columns) > 1 or role == "other_ids"
    remark = meaning if guess.sure else f"TO DO: check this guess{f' ({meaning})' * bool(meaning)}"
    return [
        *comment(guess.evidence),
        entry(role, list(guess.columns) if several else guess.columns[0], remark),
    ]


def _column_lines(sample: Sample, guesses: dict[str, Guess], settings: Settings) -> list[str]:
    table = sample.table
    lines = [remarked("[columns]", "our name = the export's")]
    lines += comment(f"The export has {listing(table.cells, 60)}.")
    if empty := [column for column in table.columns if column not in sample.columns]:
        lines += comment(f"There is nothing in {listing(empty, 20)}.")
    females = list(filter(table.find, PRESETS[settings.preset or "none"].female_columns))
    needed = {"id", "mass"}
    needed |= set() if guesses.keys() & {"date", "year", "session"} else {"date"}
    for role in (*ROLES, "other_ids"):
        if role == "reproductive" and role in guesses and females:
            lines += comment(
                f"The layout reads {listing(females)} for females, unless this is set."
            )
            lines.append(entry(role, guesses[role].columns[0], "for males", active=False))
        elif role in guesses:
            lines += _guess_lines(role, guesses[role])
        elif role in needed:
            lines.append(
                entry(role, "", f"TO DO: name this column ({_MEANINGS[role]})", active=False)
            )
        elif table.find(*usual_names([table], role, settings)) in empty:
            lines.append(entry(role, "", "do without it, as it is empty"))
        elif role in _MEANINGS:
            lines.append(
                entry(role, [] if role == "other_ids" else "", _MEANINGS[role], active=False)
            )
    return lines


def _sizes(table: Table, column: str, unit: str) -> Array:
    try:
        return parse_numbers(table, column, unit=unit).values
    except InputError:
        # `check` explains what is wrong with the numbers.
        return np.full(len(table.cells), np.nan)


def _missing_mass_lines(table: Table, found: dict[str, str]) -> list[str]:
    codes, remark = [], "masses that mean not weighed"
    if column := found.get("mass"):
        sizes = _sizes(table, column, trait_of(column)[1] or "g")
        codes = missing_sizes(table.cells[column], sizes) if np.isfinite(sizes).any() else []
    if not codes:
        return [entry("missing_mass", ["0"], remark, active=False)]
    cells = table.cells[found["mass"]]
    why = f"No animal can measure {tally(cells[cells.isin(codes)])}."
    nines = any(code[0] in "789" for code in codes)
    if nines:
        why = f"TO DO: check that {tally(cells[cells.isin(codes)])} stand for no measurement."
    return [*comment(why), entry("missing_mass", codes, remark)]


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
            return [*comment(why), entry("adult_from", parting[0], remark, active=blank > 0.1)]
    if "id" in found:
        tagged = ~is_missing(table.cells[found["id"]], settings.codes) & np.isfinite(sizes)
        sizes = sizes[tagged] if tagged.any() else sizes
    low, middle, high = map(float, np.nanquantile(sizes, [0.05, 0.5, 0.95]))
    lines = comment(f"Nine in ten tagged animals measure between {low:.4g} and {high:.4g}.")
    if not found.keys() & {"stage", "reproductive"}:
        lines += comment(
            "TO DO: name the column of stage or reproductive state above, or give the size at "
            "which your species matures. The number below is merely the median."
        )
    return [*lines, entry("adult_from", float(f"{middle:.3g}"), remark, active=False)]


def _trait_lines(table: Table, found: dict[str, str], settings: Settings) -> list[str]:
    if "mass" not in found:
        return []
    name, unit = trait_of(found["mass"])
    lines = [remarked("[trait]", f"what {quoted(found['mass'])} measures")]
    if lengths := [column for column in length_columns(table) if column != found["mass"]]:
        lines += comment(f"To follow a length, set columns.mass to one of {listing(lengths, 4)}.")
    lines.append(entry("name", name))
    if unit is None and name != "mass":
        lines.append(entry("unit", "mm", "TO DO: give the unit", active=False))
    else:
        lines.append(entry("unit", "g" if unit is None else unit, active=unit is not None))
    sizes = _sizes(table, found["mass"], "g" if unit is None else unit)
    if np.isfinite(sizes).any():
        cells = table.cells[found["mass"]]
        sizes = np.where(cells.isin(missing_sizes(cells, sizes)), np.nan, sizes)
    if np.isnan(sizes).all():
        return lines
    if (sizes < 0).any():
        lines.append(entry("signed", True, "if values below zero are real", active=False))
    return lines + _adult_from_lines(table, found, sizes, settings)


def _phase_lines(cells: dict[str, pd.Series], found: dict[str, str]) -> list[str]:
    sources = ['"year"', '"season"'] if found.keys() & {"date", "year"} else []
    sources += ['"site"'] if "site" in cells and cells["site"].nunique() > 1 else []
    remark = "from the files, else from the counts" + (f"; or {', '.join(sources)}" * bool(sources))
    lines = ["[phases]"]
    if '"site"' in sources:
        sites = listing(commonest(cells["site"]), 4)
        lines += comment(f'To compare {sites} with each other, set source = "site".')
    return [*lines, entry("source", "given", remark)]


def _sex_lines(cells: dict[str, pd.Series], settings: Settings) -> list[str]:
    if "sex" not in cells:
        return [entry("sex", "male", "needs a sex column", active=False)]
    lines = []
    if "id" in cells and len(cells["id"]) == len(cells["sex"]):
        tagged = ~is_missing(cells["id"], settings.codes)
        sexed = np.isfinite(decode(cells["sex"], settings.codes, "male", "female")[0])
        ever = pd.Series(sexed[tagged]).groupby(cells["id"].to_numpy()[tagged]).any()
        if ever.any() and (never := 1 - ever.mean()) > 0.05:
            lines = comment(
                f'TO DO: choose. {never:.0%} of the tags were never sexed, and only "both" '
                "analyses those animals. Without columns.pregnant, pregnancy adds to the masses."
            )
    return [*lines, entry("sex", "male", 'or "female", "both"')]


def _select_lines(
    tables: Sequence[Table], cells: dict[str, pd.Series], found: dict[str, str], settings: Settings
) -> list[str]:
    lines, wanted = ["[select]", *_sex_lines(cells, settings)], []
    for role in "site", "species":
        if role in cells:
            lines += comment(f"The {role} column holds {tally(cells[role])}.")
    caught, remark = cells.get("species", pd.Series(dtype=object)), ""
    region = PRESETS[settings.preset or "none"].region
    regions = cells_of(tables, region) if region and tables[0].find(region) else caught[:0]
    if region and len(names := commonest(regions[regions != ""])) > 1:
        lines += comment(
            f"TO DO: choose among the sites {tally(regions)}, which may lie far apart. Those "
            "that you list are analysed as one population."
        )
        wanted.append(assignment(region, names[:1]))
        caught = caught[regions.to_numpy() == names[0]] if len(caught) == len(regions) else caught
    if len(species := [name for name in commonest(caught) if name]) > 1:
        wanted.append(assignment(found["species"], species[:1]))
        remark = "the commonest; add other columns as needed"
    column = likely_column(tables[0], "year") or ""
    dated = column and "id" in found and all(t.find(column) and t.find(found["id"]) for t in tables)
    if dated and (years := tagging_years(cells_of(tables, column), cells["id"], settings.codes)):
        lines += comment(f"Only {years[0]} to {years[-1]} have tags, so other years are left out.")
        wanted.append(assignment(column, years))
    if wanted:
        return [*lines, remarked(f"where = {{ {', '.join(wanted)} }}", remark)]
    return [*lines, remarked('# where = { site = ["A"] }', "analyse only rows with these values")]


def _time_lines(table: Table, found: dict[str, str], settings: Settings) -> list[str]:
    lines = ["[time]"]
    try:
        order = read_dates(table, found, settings, Log()).order
    except InputError as error:
        lines += comment(f"TO DO: {' '.join(str(error).split())}")
        order = None
    return [
        *lines,
        entry("date_order", order or "day-first", "for dates like 03/04/1994", active=bool(order)),
        entry("step_days", 28, "default: the usual interval within a site", active=False),
        entry("max_gap_steps", 18, "a tag unseen for longer is a new animal", active=False),
        *comment(
            "Without a column of effort or rows of empty traps, effort is the days in a session. "
            'Choose "none" if the same ground is covered however many days it takes.'
        )
        * ("effort" not in found),
        entry("effort", "auto", 'or "column", "traps", "nights", "none"', active=False),
        *(
            [
                entry(
                    "sessions_restart",
                    True,
                    "each year; default: as the numbers show",
                    active=False,
                )
            ]
            if found.keys() >= {"year", "session"} and "month" not in found
            else []
        ),
        entry("hemisphere", "north", 'or "south"; names the seasons'),
    ]


def settings_template(captures: Captures, *, sheet: str | None = None) -> str:
    """Write the text of a settings file for this export.

    What the user must settle is marked TO DO.
    """
    start = Settings(file=FileSettings(sheet=None if sheet is None else (sheet,)))
    tables = read_tables(captures, start, whole=True)
    preset = recognise_preset(tables, start)
    settings = load_settings({"preset": preset})
    sample = Sample(tables)
    guesses = guess_columns(sample, settings)
    found = {role: guess.columns[0] for role, guess in guesses.items() if guess.columns}
    cells = {
        role: pd.concat([cells_of(tables, column) for column in guesses[role].columns])
        for role in found
        if role in (*CODES, "id", "other_ids", "species", "site")
    }
    actions = [
        entry(k, v, active=False)
        for k, v in dataclasses.asdict(AuditSettings()).items()
        if isinstance(v, str)
    ]
    sections = [
        comment(
            f"ipmvole settings for {listing(table.name for table in tables)}, guessed from what "
            "is in the export. Check each line, then run `ipmvole check` with `--config` and this "
            "file. A line that starts with # has no effect. docs/settings.md lists every setting."
        ),
        [
            entry("format_version", FORMAT_VERSION),
            *([entry("preset", preset)] if preset != "none" else []),
        ],
        ["[file]", entry("sheet", sheet)] if sheet else [],
        _column_lines(sample, guesses, settings),
        code_lines(cells, guesses, settings) + _missing_mass_lines(sample.table, found),
        _trait_lines(tables[0], found, settings),
        _select_lines(tables, cells, found, settings),
        _time_lines(tables[0], found, settings),
        _phase_lines(cells, found),
        [remarked("[audit]", "what to do about doubtful rows; these are the defaults"), *actions],
        [
            "[model]",
            entry("recruitment", settings.model.recruitment, '"joint", "balance" or "window"'),
            entry(
                "selection", settings.model.selection, '"aicc", or "none" for the starting models'
            ),
        ],
    ]
    return "\n\n".join("\n".join(lines) for lines in sections if lines) + "\n"
