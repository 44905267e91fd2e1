"""Match the export's columns with the ones that a study needs."""

import dataclasses
from collections.abc import Sequence
from typing import Any

from ipmvole.data_schema.audit import Log
from ipmvole.data_schema.settings.presets import PRESETS, Preset
from ipmvole.data_schema.settings.reading import Columns
from ipmvole.data_schema.settings.schema import Settings
from ipmvole.errors import InputError
from ipmvole.messages import listing, nearest, quoted
from ipmvole.tables.table import Table
from ipmvole.tables.text import name_key

ROLES = tuple(field.name for field in dataclasses.fields(Columns) if field.name != "other_ids")
DATE_PARTS = ("year", "month", "day")

MEASURES = (
    *("length", "bodylength", "totallength", "forklength", "lengthmm", "svl", "size", "weight"),
    *("hfl", "hindfoot", "hindfootlength", "taillength", "earlength", "headwidth"),
)
"""These are columns that show that a row is of an animal, whichever of them is the trait."""

Layout = dict[str, str]
"""This is a table's name for each of our columns that it has."""
JOINER = " | "
"""This stands between the names of columns that were merged into one."""

# Offered in messages and by `ipmvole init`, but never used unasked.
_LIKELY_NAMES = {
    "id": "tag tagid tagno tagnumber eartag pit pittag animal animalid individual individualid "
    "indid ind toe toeclip mark ring transponder pitnumber lear leftear lefttag ltag tag1 chip",
    "date": "capturedate trapdate collectdate datecaught eventdate datum fecha datetime sampledate",
    "year": "yr yyyy jahr",
    "month": "mo mon mm monat",
    "day": "dy dd",
    "session": "period occasion census bout trapsession sessionid sessionno trip",
    "mass": "weight wgt wt bodymass bodyweight massg weightg wtg bodymassg bodyweightg bm gewicht "
    "peso poids masse weightkg masskg weightmg massmg logmass logweight length lengthmm "
    "lengthcm length1mm forklength totallength svl size logsize loglength",
    "sex": "sx gender sexe sexo geschlecht",
    "reproductive": "testes repro reprod sexcon breeding scrotal reproductivecondition "
    "reproductivestatus reproductivestate reprostatus breedingcondition breedingstatus condition",
    "stage": "age ageclass lifestage",
    "phase": "densityphase cyclephase",
    "species": "sp spp spec taxon taxonid speciescode speciesid",
    "site": "grid siteid gridid plot plotid enclosure trapline transect section reach location "
    "area",
    "fate": "dead died removed disposition outcome",
    "new": "newtag isnew newcapture",
    "status": "trapstatus",
    "previous_id": "oldtag oldid previoustag prevtag formertag replacedtag",
    "pregnant": "preg pregnancy pregnancystatus gravid",
    "effort": "trapnights ntrapnights trapdays traps ntraps trapsset",
}


def _spellings(setting: str | tuple[str, ...] | None) -> tuple[str, ...]:
    return tuple(filter(None, (setting,) if isinstance(setting, str) else setting or ()))


def expected_names(settings: Settings) -> set[str]:
    """List the names by which the header row can be told from a title."""
    names = {*ROLES, *MEASURES, *settings.select.where, *settings.columns.other_ids}
    names.update(name for preset in PRESETS.values() for name in preset.sites)
    names.update(name for preset in PRESETS.values() for name in preset.female_columns)
    for role in ROLES:
        names.update(_spellings(getattr(settings.columns, role)))
        for preset in PRESETS.values():
            names.update(preset.columns.get(role, ()))
    return names


def likely_names(role: str) -> list[str]:
    """Return the names that exports often have for one of our columns, as `name_key`s, the best
    first.
    """
    return [name_key(role), *_LIKELY_NAMES.get(role, "").split()]


def likely_column(table: Table, role: str) -> str | None:
    keys = {name_key(column): column for column in table.columns}
    return next((keys[key] for key in likely_names(role) if key in keys), None)


def _has_signature(table: Table, preset: Preset) -> bool:
    header = set(map(name_key, table.columns))
    return bool(preset.signature) and all(header & set(map(name_key, x)) for x in preset.signature)


def recognise_preset(tables: Sequence[Table], settings: Settings) -> str:
    """Return the layout that every table of captures has, unless the user has mapped the
    columns."""
    if settings.columns.id is None:
        for name, preset in PRESETS.items():
            others = [table for table in tables if not _has_signature(table, preset)]
            if len(others) < len(tables) and not any(table.find("id") for table in others):
                return name
    return "none"


def with_female_columns(tables: Sequence[Table], settings: Settings) -> Settings:
    """Add a known layout's columns and codes for females, if they are analysed.

    Columns and codes that the user has set stay as they are, and so do settings of formats 1 and 2.
    """
    preset, columns, codes = PRESETS[settings.preset or "none"], settings.columns, settings.codes
    found = [name for name in preset.female_columns if any(table.find(name) for table in tables)]
    if not found or settings.select.sex == "male" or settings.format_version < 3:
        return settings
    if columns.reproductive is None:
        of_males = preset.columns["reproductive"] if settings.select.sex == "both" else ()
        columns = dataclasses.replace(columns, reproductive=(*of_males, *found))
        if columns.pregnant is None and found[0] == preset.female_columns[0]:
            columns = dataclasses.replace(columns, pregnant=found[0])
    for name, more in preset.female_codes.items():
        if (usual := preset.settings["codes"].get(name)) == getattr(codes, name):
            codes = dataclasses.replace(codes, **{name: tuple(dict.fromkeys((usual or ()) + more))})
    return dataclasses.replace(settings, columns=columns, codes=codes)


def _missing(table: Table, role: str, problem: str, asked: str | None = None) -> InputError:
    # Two letters are near to too much, such as the "uid" of a row.
    near = nearest(asked or role, table.columns, cutoff=0.7) if asked or role != "id" else None
    guess = (near or likely_column(table, role)) if asked else (likely_column(table, role) or near)
    remedy = (
        f"If it is {quoted(guess)}, set columns.{role} = {quoted(guess)}"
        if guess
        else f"Set columns.{role} to its name"
    )
    return InputError(
        f"{table.name}: {problem} {remedy} in a settings file; `ipmvole init` writes one. The "
        f"columns are {listing(table.columns, 40)}."
    )


def _values(tables: Sequence[Table], name: str) -> set[str]:
    columns = (table.cells[own] for table in tables if (own := table.find(name)))
    return {value for column in columns for value in column.unique()}


def usual_names(tables: Sequence[Table], role: str, settings: Settings) -> tuple[str, ...]:
    """Return the names under which a column is read unasked, best first."""
    preset = PRESETS[settings.preset or "none"]
    names = preset.columns.get(role, (role,))
    if role in ("pregnant", "group"):
        return ()
    if role == "effort":
        wanted = (*names, "trap_nights") if settings.time.effort in ("auto", "column") else ()
        return tuple(x for x in wanted if any(cell[:1].isdigit() for cell in _values(tables, x)))
    if role == "time":
        # A column of that name may also count the sessions.
        return tuple(x for x in names if any(":" in cell for cell in _values(tables, x)))
    if role != "site" or settings.time.calendar == "pooled":
        return names
    names = (*preset.sites, *names)
    # Of a study's one site and its several grids, the grids are what is trapped.
    return next(((name,) for name in names if len(_values(tables, name)) > 1), names)


def _find_role(tables: Sequence[Table], role: str, settings: Settings) -> list[str | None]:
    chosen = getattr(settings.columns, role)
    names = usual_names(tables, role, settings) if chosen is None else _spellings(chosen)
    # Where files have several of the spellings, one that they all have keeps them comparable.
    common = [name for name in names if all(table.find(name) for table in tables)]
    found = [table.find(*common, *names) for table in tables]
    if chosen and names and not any(found):
        problem = f"there is no column {quoted(names[0])}, which columns.{role} names."
        raise _missing(tables[0], role, problem, names[0])
    return found


def listed_columns(table: Table, found: Layout, role: str, settings: Settings) -> list[str]:
    """Return the column found for `role`, and any others of the table that the user
    listed with it."""
    if role not in found:
        return []
    listed = map(table.find, _spellings(getattr(settings.columns, role)))
    return list(dict.fromkeys([found[role], *filter(None, listed)]))


def one_date(found: Layout) -> Layout:
    """Drop year, month and day, unless they are all there is to make a date from."""
    if "date" not in found and found.keys() >= {"year", "month"}:
        return found
    return {role: column for role, column in found.items() if role not in DATE_PARTS}


def one_time(found: Layout) -> Layout:
    """Do as `one_date`, but without a date let the year number the sessions, or tell them apart."""
    kept = one_date(found)
    if "year" in found and not kept.keys() & {"date", "year"}:
        return (
            {"session": found["year"]}
            | kept
            | ({"year": found["year"]} if "session" in kept else {})
        )
    return kept


def other_id_columns(tables: Sequence[Table], settings: Settings) -> list[Layout]:
    """Return each table's name for each further column of tags that it has."""
    names = settings.columns.other_ids
    found = [{name: own for name in names if (own := table.find(name))} for table in tables]
    for name in names:
        if not any(name in layout for layout in found):
            problem = f"there is no column {quoted(name)}, which columns.other_ids names."
            raise _missing(tables[0], "other_ids", problem, name)
    return found


def lists_traps(found: Layout) -> bool:
    """Say whether a table says when traps were set, and nothing of animals."""
    return "status" in found and not found.keys() & {"id", "mass", "sex", "stage", "reproductive"}


def _require(table: Table, found: Layout, settings: Settings, *, traps: bool) -> None:
    for role in "id", "mass":
        if role not in found and not traps:
            raise _missing(table, role, f'there is no column "{role}".')
    if not found.keys() & {"date", "year", "session"}:
        problem = 'there is no column "date" or "session", nor "year", "month" and "day".'
        raise _missing(table, "date", problem)
    if (
        not (traps or found.keys() & {"reproductive", "stage"})
        and settings.trait.adult_from is None
    ):
        problem = (
            'there is no column "reproductive" or "stage" to tell adults from juveniles, and '
            "trait.adult_from does not give the size at which animals are adult."
        )
        raise _missing(table, "reproductive", problem)


def find_columns(tables: Sequence[Table], settings: Settings) -> list[Layout]:
    by_role = {role: _find_role(tables, role, settings) for role in ROLES}
    layouts = []
    for i, table in enumerate(tables):
        found = {role: name for role in ROLES if (name := by_role[role][i]) is not None}
        # A column that the user has named beats one that merely has our name. But any column
        # may give the groups as well as what it gives anyway.
        claimed = {
            found[role] for role in found.keys() - {"group"} if getattr(settings.columns, role)
        }
        found = {
            role: name
            for role, name in found.items()
            if getattr(settings.columns, role) or name not in claimed
        }
        if settings.columns.year and settings.columns.date is None and "month" in found:
            found.pop("date", None)
        found = one_time(found)
        _require(table, found, settings, traps=lists_traps(found) and any(by_role["id"]))
        layouts.append(found)
    of_animals = [pair for pair in zip(tables, layouts, strict=True) if not lists_traps(pair[1])]
    for role in "sex", "species", "reproductive", "stage", "group":
        having = [(table, found[role]) for table, found in of_animals if role in found]
        lacking = [table for table, found in of_animals if role not in found]
        if having and lacking:
            table, name = having[0]
            raise InputError(
                f"{lacking[0].name}: there is no column {quoted(name)}, which "
                f"{table.name} has. Add it, list both spellings under "
                f'columns.{role}, or set columns.{role} = "" to do without it.'
            )
    return layouts


def warn_of_overlooked(table: Table, found: Layout, settings: Settings, log: Log) -> None:
    """Warn of unread columns, without which sexes, species or sites would be pooled, live animals
    taken for dead, or pregnancy for growth.
    """
    used = {name_key(name) for name in (*found.values(), *settings.select.where)}
    sites = ("site",) if settings.time.calendar == "sites" else ()
    column = likely_column(table, "pregnant")
    females = settings.select.sex != "male" or "sex" not in found
    if column and females and settings.columns.pregnant is None and log.trait.is_mass:
        log.note(
            "warning",
            "columns",
            f"The column {quoted(column)} seems to record pregnancy, which would pass for growth. "
            f"Set columns.pregnant = {quoted(column)} to leave out the masses of pregnant animals, "
            'or to "" to keep them.',
        )
    roles = ("sex", "species", "fate", "previous_id", *sites)
    for role in roles:
        if role in found or getattr(settings.columns, role) is not None:
            continue
        if (column := likely_column(table, role)) and name_key(column) not in used:
            log.note(
                "warning",
                "columns",
                f"The column {quoted(column)} looks like the {role.replace('_', ' ')}, but was not "
                "read. Set "
                f'columns.{role} = {quoted(column)} to use it, or to "" if it is something else.',
            )


def settled_columns(
    tables: Sequence[Table], layouts: Sequence[Layout], settings: Settings
) -> Columns:
    """Return the [columns] section that names exactly what was read."""
    names = {
        role: tuple(
            dict.fromkeys(
                name
                for table, found in zip(tables, layouts, strict=True)
                for name in listed_columns(table, found, role, settings)
            )
        )
        for role in ROLES
    }
    settled: dict[str, Any] = {role: n if len(n) > 1 else "".join(n) for role, n in names.items()}
    return dataclasses.replace(settings.columns, **settled)
