"""`read_study`: the steps from an export to a study, in order."""

import dataclasses
import math

import numpy as np
import pandas as pd

from ipmvole.data_schema.audit import Log
from ipmvole.data_schema.phases.labels import assign_phases
from ipmvole.data_schema.records import animals, masses, selection, states
from ipmvole.data_schema.records import captures as merging
from ipmvole.data_schema.records.columns import (
    find_columns,
    recognise_preset,
    settled_columns,
    warn_of_overlooked,
)
from ipmvole.data_schema.records.rows import Captures, gather_rows, read_tables
from ipmvole.data_schema.settings.loading import Config, Settings, load_settings
from ipmvole.data_schema.study import Study
from ipmvole.data_schema.time.grid import lay_grid
from ipmvole.data_schema.time.nights import MONTH_DAYS
from ipmvole.data_schema.time.session_file import read_session_file
from ipmvole.data_schema.time.sessions import build_sessions
from ipmvole.errors import InputError
from ipmvole.tables.table import TableSource

_LONG_GAP = 18


def _read_rows(
    captures: Captures, config: Config, log: Log
) -> tuple[pd.DataFrame, Settings, str | None, dict[str, str]]:
    settings = load_settings(config)
    tables = read_tables(captures, settings)
    if settings.preset is None:
        settings = load_settings(config, preset=recognise_preset(tables, settings))
    if settings.preset != "none":
        log.note("info", "layout", f'The records were read in the "{settings.preset}" layout.')
    layouts = find_columns(tables, settings)
    warn_of_overlooked(tables[0], layouts[0], settings, log)
    settings = dataclasses.replace(settings, columns=settled_columns(layouts))
    rows, date_order = gather_rows(tables, layouts, settings, log)
    rows = selection.select_sites(selection.drop_non_sessions(rows, settings, log), settings, log)
    if rows.empty:
        raise InputError(
            "No row is left: each is marked as not trapped, or has a negative session number. "
            "Check codes.not_trapped and audit.negative_session."
        )
    rows, settings = selection.settle_species(rows, settings, log)
    return rows, settings, date_order, {table.name: table.checksum for table in tables}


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
    rows, settings, date_order, sources = _read_rows(captures, config, log)
    file = None if sessions is None else read_session_file(sessions, settings, date_order, log)
    if file is not None:
        name = file.table.name
        sources[f"{name} (sessions)" if name in sources else name] = file.table.checksum

    rows, grid = lay_grid(rows, file and file.rows, settings, log)
    steps, rows, listed = build_sessions(rows, grid, file, settings, log)
    # 18 months, but never fewer than 18 steps.
    long_gap = max(_LONG_GAP, math.floor(_LONG_GAP * MONTH_DAYS / (grid.step_days or MONTH_DAYS)))
    max_gap = settings.time.max_gap_steps or long_gap
    time = dataclasses.replace(settings.time, step_days=grid.step_days, max_gap_steps=max_gap)

    rows = animals.separate_species(animals.clean_tags(rows, settings, log), settings, log)
    everyone = rows[["file", "line", "step", "key", "phase"]]
    rows = masses.screen_masses(selection.select_rows(rows, settings, log), settings, log)
    selected_rows = len(rows)
    # Rows of other species give a phase only to steps in which the selected one was not caught.
    labelled = everyone[everyone.index.isin(rows.index) | ~everyone["step"].isin(rows["step"])]
    rows, untagged = animals.set_aside_untagged(rows, settings, log)
    rows = animals.identify_animals(states.read_fates(rows, settings, log), max_gap, settings, log)
    rows, share = states.select_sex(rows, settings, log)
    rows = merging.mean_masses(masses.screen_jumps(rows, settings, log), log)
    population = merging.list_population(rows, untagged)
    table, origins = merging.list_captures(rows, settings, log)

    counts = pd.Series(np.bincount(population["step"], minlength=len(steps)))
    if steps["caught"].notna().any():
        log.note("info", "counts", "The numbers caught are those of the sessions file.")
    steps["caught"] = steps["caught"].fillna(counts).where(steps["trapped"], 0).round().astype(int)
    steps["phase"], phases = assign_phases(steps, labelled, listed, settings, log)
    log.warn_of_common(selected_rows)
    return Study(
        captures=table,
        sessions=steps,
        population=population,
        selected_share=share,
        phases=phases,
        covariates=file.covariates if file else (),
        step_days=grid.step_days,
        audit=log.table(),
        notes=tuple(log.notes),
        settings=dataclasses.replace(settings, time=time),
        sources=sources,
        origins=origins,
    )
