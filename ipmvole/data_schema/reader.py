"""`read_study`: the steps from an export to a study, in order."""

import math
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ipmvole._types import Array, IntArray
from ipmvole.data_schema.audit import Log
from ipmvole.data_schema.identity import animals, tags
from ipmvole.data_schema.identity.other_ids import join_tags
from ipmvole.data_schema.identity.species import separate_species
from ipmvole.data_schema.phases.assignment import Clues, assign_phases
from ipmvole.data_schema.phases.labels import Labels
from ipmvole.data_schema.records import captures, columns, masses, selection, states
from ipmvole.data_schema.records.gathering import Captures, gather_rows, read_tables
from ipmvole.data_schema.records.rows import Placed, Rows
from ipmvole.data_schema.records.tagging import find_tagging
from ipmvole.data_schema.settings.loading import Config, load_settings
from ipmvole.data_schema.settings.presets import PRESETS
from ipmvole.data_schema.settings.schema import Settings
from ipmvole.data_schema.settings.writing import assignment
from ipmvole.data_schema.sites.index import catch_index
from ipmvole.data_schema.sites.naming import number_sites
from ipmvole.data_schema.sites.schedule import Schedule, check_size, lay_schedule
from ipmvole.data_schema.study import Study
from ipmvole.data_schema.swaying import warn_of_swaying
from ipmvole.data_schema.time.breaks import covered_months
from ipmvole.data_schema.time.calendar import (
    Calendar,
    build_calendar,
    count_caught,
    keep_trapped,
    note_gaps,
)
from ipmvole.data_schema.time.grid import lay_grid
from ipmvole.data_schema.time.matching import place_rows
from ipmvole.data_schema.time.restarts import distinguish_sessions, years_of
from ipmvole.data_schema.time.session_file import read_session_file, refuse_repeats
from ipmvole.data_schema.trait import Trait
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
    animals: int
    labels: Labels
    trait: Trait


def _note_preset(settings: Settings, log: Log) -> None:
    if settings.preset in (None, "none"):
        return
    log.note("info", "layout", f'The records were read in the "{settings.preset}" layout.')
    for name, usual in PRESETS[str(settings.preset)].settings.get("model", {}).items():
        if (own := getattr(settings.model, name)) != usual:
            message = f'Your model.{assignment(name, own)} beats the layout\'s "{usual}".'
            log.note("info", "settings", message)


def _read_export(source: Captures, config: Config, log: Log) -> _Export:
    settings = load_settings(config)
    tables = read_tables(source, settings)
    if settings.preset is None:
        settings = load_settings(config, preset=columns.recognise_preset(tables, settings))
    log.trait = Trait.of(settings.trait)
    _note_preset(settings, log)
    layouts = columns.find_columns(tables, settings)
    first = [columns.lists_traps(found) for found in layouts].index(False)
    columns.warn_of_overlooked(tables[first], layouts[first], settings, log)
    settings = replace(settings, columns=columns.settled_columns(layouts, settings))
    rows, date_order = gather_rows(tables, layouts, settings, log)
    rows = selection.drop_non_sessions(rows, settings, log)
    rows = selection.select_sites(rows, settings, log)
    rows = number_sites(rows, settings, log)
    rows = selection.settle_species(rows, log)
    log.trait = masses.settle_sign(rows, settings, log)
    where = {name: condition.wanted for name, condition in rows.where.items()}
    settings = replace(settings, select=replace(settings.select, where=where))
    return _Export(rows, settings, date_order, {table.name: table.checksum for table in tables})


def _follow_animals(placed: Placed, max_gap: int, settings: Settings, log: Log) -> _Catch:
    selection.check_selection(placed.rows, log)
    tagged = tags.clean_tags(join_tags(placed, settings, log), settings, log)
    tagged = separate_species(tagged, max_gap, settings, log)
    chosen = selection.select_rows(tagged.rows, log)
    # Rows of other species give a phase only to steps in which the selected one was not caught.
    cell = tagged.step * len(tagged.rows.site_names) + tagged.rows.place
    telling = chosen | ~np.isin(cell, cell[chosen])
    labels = Labels(tagged.rows.phase, tagged.rows.key, tagged.step, tagged.rows.place)[telling]
    tagged = tagged[chosen]
    tagged = replace(tagged, rows=masses.screen_masses(tagged, settings, log))
    tagged, untagged = tags.set_aside_untagged(tagged, settings, log)

    fates = states.read_fates(tagged.rows, settings, log)
    seen = animals.identify_animals(tagged, fates, max_gap, settings, log)
    known = len(np.unique(seen.animal))
    seen, sexes = states.select_sex(seen, settings, log)
    seen = masses.screen_jumps(seen, settings, log)
    merged = captures.merge_rows(seen, log)
    population = captures.list_population(seen, merged, untagged)
    tagging = find_tagging(seen, merged, untagged, settings, log)

    analysed = sexes.selected & tagging.followed
    seen, merged, male = seen[analysed], merged[analysed], sexes.male[analysed]
    breeding = states.read_breeding(seen.rows.reproductive, male, settings, log)
    adult = states.read_stages(seen, breeding, merged.trait, settings, log)
    by_size = not (seen.rows.stage.given or seen.rows.reproductive.given)
    return _Catch(
        captures=captures.list_captures(seen, merged, breeding, adult, log),
        origins=captures.list_origins(seen, merged),
        population=population,
        selected_share=sexes.share,
        selected_rows=int(chosen.sum()),
        animals=known,
        labels=labels,
        trait=replace(log.trait, defines_stage=by_size, tagged_from=tagging.size),
    )


def _long_gap(step_days: float | None) -> int:
    """18 months, but never fewer than 18 steps."""
    return max(_LONG_GAP, math.floor(_LONG_GAP * MONTH_DAYS / (step_days or MONTH_DAYS)))


def _count(
    catch: _Catch, calendar: Calendar, schedule: Schedule, log: Log
) -> tuple[IntArray, IntArray, Array]:
    """The animals caught by step and by (site, step), and the index of numbers."""
    population = catch.population
    caught = count_caught(calendar, population["step"].to_numpy(), log)
    by_site = caught[None]
    if "site" in population:
        by_site = np.zeros(schedule.trapped.shape, int)
        np.add.at(by_site, (population["site"].cat.codes, population["step"]), 1)
    if (by_site.sum(axis=0) != caught).any():
        # The sessions file's own numbers cannot be shared among the sites.
        return caught, by_site, np.where(calendar.trapped, caught, np.nan)
    return caught, by_site, catch_index(by_site, schedule.effort)


def _years(placed: Placed, calendar: Calendar, settings: Settings) -> Array:
    if calendar.dates.notna().any():
        return calendar.dates.dt.year.to_numpy(float)
    stated = pd.Series(years_of(placed.rows, settings)).groupby(placed.step).min()
    return stated.reindex(range(len(calendar))).to_numpy(float)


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
        file = read_session_file(sessions, export.rows, settings, export.date_order, log)
        sources[f"{file.name} (sessions)" if file.name in sources else file.name] = file.checksum

    rows, file = distinguish_sessions(export.rows, file, settings, log)
    if file is not None:
        refuse_repeats(file)
    placed, grid = lay_grid(rows, file, settings, log)
    listed = None if file is None else place_rows(file, grid, settings, log)
    calendar = build_calendar(grid, listed, settings, log)
    check_size(len(rows.site_names), len(calendar))
    placed = keep_trapped(placed, calendar, log)
    schedule = lay_schedule(placed, calendar, grid.step_days, settings, log)
    calendar = replace(calendar, trapped=np.asarray(schedule.trapped.any(axis=0)))
    note_gaps(calendar, grid.step_days, log)
    months, skipped = covered_months(calendar.dates, calendar.trapped)

    max_gap = settings.time.max_gap_steps or _long_gap(grid.step_days)
    catch = _follow_animals(placed, max_gap, settings, log)
    caught, caught_by_site, index = _count(catch, calendar, schedule, log)
    years = _years(placed, calendar, settings)
    clues = Clues(catch.labels, catch.captures, index, years, grid.step_days)
    phases = assign_phases(clues, calendar, schedule, settings, log)
    phase_by_site = phases.by_site(len(schedule.names))
    in_break = ~calendar.trapped & calendar.dates.dt.month.isin(skipped).to_numpy()
    warn_of_swaying(log, catch.selected_rows, catch.animals, catch.trait, settings)
    time = replace(settings.time, step_days=grid.step_days, max_gap_steps=max_gap)
    return Study(
        captures=catch.captures,
        sessions=calendar.table(caught, phases.by_step()),
        population=catch.population,
        selected_share=catch.selected_share,
        phases=phases.names,
        covariates=tuple(calendar.covariates),
        step_days=grid.step_days,
        audit=log.table(),
        notes=tuple(log.notes),
        settings=replace(settings, time=time),
        sources=sources,
        origins=catch.origins,
        sites=schedule.site_table(phase_by_site),
        site_steps=schedule.table(caught_by_site, phase_by_site, in_break),
        catch_index=index,
        effort_source=schedule.effort_source,
        trapped_months=months,
        trait=catch.trait,
        categories={name: tuple(x.dropna().unique()) for name, x in calendar.categories.items()},
        phases_derived=phases.derived,
    )
