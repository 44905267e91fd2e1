"""`read_study`: the steps from an export to a study, in order."""

import math
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ipmvole.data_schema.audit import Log
from ipmvole.data_schema.phases.labels import Labels, assign_phases
from ipmvole.data_schema.records import animals, captures, columns, masses, selection, states, tags
from ipmvole.data_schema.records.gathering import Captures, gather_rows, read_tables
from ipmvole.data_schema.records.rows import Placed, Rows
from ipmvole.data_schema.settings.loading import Config, load_settings
from ipmvole.data_schema.settings.schema import Settings
from ipmvole.data_schema.study import Study
from ipmvole.data_schema.time.calendar import build_calendar, count_caught, keep_trapped
from ipmvole.data_schema.time.grid import lay_grid
from ipmvole.data_schema.time.matching import place_rows
from ipmvole.data_schema.time.session_file import read_session_file
from ipmvole.tables.steps import MONTH_DAYS
from ipmvole.tables.table import TableSource

_LONG_GAP = 18


@dataclass(frozen=True, eq=False)
class _Export:
    """The capture files, and the settings as far as those files settle them."""

    rows: Rows
    settings: Settings
    date_order: str | None
    checksums: dict[str, str]


@dataclass(frozen=True, eq=False)
class _Catch:
    """The tables of `Study` that concern animals, and the phases that their rows state."""

    captures: pd.DataFrame
    origins: pd.DataFrame
    population: pd.DataFrame
    selected_share: float
    selected_rows: int
    labels: Labels


def _read_export(source: Captures, config: Config, log: Log) -> _Export:
    settings = load_settings(config)
    tables = read_tables(source, settings)
    if settings.preset is None:
        settings = load_settings(config, preset=columns.recognise_preset(tables, settings))
    if settings.preset != "none":
        log.note("info", "layout", f'The records were read in the "{settings.preset}" layout.')
    layouts = columns.find_columns(tables, settings)
    columns.warn_of_overlooked(tables[0], layouts[0], settings, log)
    settings = replace(settings, columns=columns.settled_columns(layouts))
    rows, date_order = gather_rows(tables, layouts, settings, log)
    rows = selection.drop_non_sessions(rows, settings, log)
    rows = selection.select_sites(rows, settings, log)
    rows = selection.settle_species(rows, log)
    where = {name: condition.wanted for name, condition in rows.where.items()}
    settings = replace(settings, select=replace(settings.select, where=where))
    return _Export(rows, settings, date_order, {table.name: table.checksum for table in tables})


def _follow_animals(placed: Placed, max_gap: int, settings: Settings, log: Log) -> _Catch:
    tagged = tags.clean_tags(placed, settings, log)
    tagged = tags.separate_species(tagged, settings, log)
    chosen = selection.select_rows(tagged.rows, log)
    # Rows of other species give a phase only to steps in which the selected one was not caught.
    telling = chosen | ~np.isin(tagged.step, tagged.step[chosen])
    labels = Labels(tagged.rows.phase, tagged.rows.key, tagged.step)[telling]
    tagged = tagged[chosen]
    tagged = replace(tagged, rows=masses.screen_masses(tagged.rows, settings, log))
    tagged, untagged = tags.set_aside_untagged(tagged, settings, log)

    fates = states.read_fates(tagged.rows, settings, log)
    seen = animals.identify_animals(tagged, fates, max_gap, settings, log)
    seen, sexes = states.select_sex(seen, settings, log)
    seen = masses.screen_jumps(seen, settings, log)
    merged = captures.merge_rows(seen, log)
    population = captures.list_population(seen, merged, untagged)

    seen, merged, male = seen[sexes.selected], merged[sexes.selected], sexes.male[sexes.selected]
    breeding = states.read_breeding(seen.rows.reproductive, male, settings, log)
    adult = states.read_stages(seen, breeding, settings, log)
    return _Catch(
        captures=captures.list_captures(seen, merged, breeding, adult, log),
        origins=captures.list_origins(seen, merged),
        population=population,
        selected_share=sexes.share,
        selected_rows=int(chosen.sum()),
        labels=labels,
    )


def _long_gap(step_days: float | None) -> int:
    """18 months, but never fewer than 18 steps."""
    return max(_LONG_GAP, math.floor(_LONG_GAP * MONTH_DAYS / (step_days or MONTH_DAYS)))


def read_study(
    captures: Captures, *, config: Config = None, sessions: TableSource | None = None
) -> Study:
    """Read trapping records, lay them on a regular time grid and give each step a phase.

    Args:
        captures: a CSV, TSV or .xlsx file, a DataFrame, or several of them, with a row per capture.
        config: a TOML file, a nested dict or a `Settings`.
        sessions: a table with a row per session, giving `trapped`, `phase` or covariates.

    Raises:
        InputError: the input is unreadable or ambiguous. Lesser faults go to `Study.audit`.
    """
    log = Log()
    export = _read_export(captures, config, log)
    settings, sources, file = export.settings, dict(export.checksums), None
    if sessions is not None:
        file = read_session_file(sessions, settings, export.date_order, log)
        sources[f"{file.name} (sessions)" if file.name in sources else file.name] = file.checksum

    placed, grid = lay_grid(export.rows, file, settings, log)
    listed = None if file is None else place_rows(file, grid, settings, log)
    calendar = build_calendar(grid, listed, settings, log)
    placed = keep_trapped(placed, calendar, log)

    max_gap = settings.time.max_gap_steps or _long_gap(grid.step_days)
    catch = _follow_animals(placed, max_gap, settings, log)
    caught = count_caught(calendar, catch.population["step"].to_numpy(), log)
    phase, phases = assign_phases(calendar, caught, catch.labels, settings, log)
    log.warn_of_common(catch.selected_rows)
    time = replace(settings.time, step_days=grid.step_days, max_gap_steps=max_gap)
    return Study(
        captures=catch.captures,
        sessions=calendar.table(caught, phase),
        population=catch.population,
        selected_share=catch.selected_share,
        phases=phases,
        covariates=tuple(calendar.covariates),
        step_days=grid.step_days,
        audit=log.table(),
        notes=tuple(log.notes),
        settings=replace(settings, time=time),
        sources=sources,
        origins=catch.origins,
    )
