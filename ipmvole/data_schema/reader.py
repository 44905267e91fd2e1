"""This module has `read_study`: the steps from an export to a study, in order."""

import math
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ipmvole._types import Array, IntArray
from ipmvole.data_schema.audit import Log
from ipmvole.data_schema.common_faults import warn_of_common_faults
from ipmvole.data_schema.identity import animals, tags
from ipmvole.data_schema.identity.added import defer_releases, mark_added
from ipmvole.data_schema.identity.behaviour import warn_of_odd_tags
from ipmvole.data_schema.identity.groups import read_groups
from ipmvole.data_schema.identity.other_ids import join_tags
from ipmvole.data_schema.identity.species import separate_species
from ipmvole.data_schema.identity.together import separate_companions
from ipmvole.data_schema.phases.assignment import Clues, derived_phases, stated_phases
from ipmvole.data_schema.phases.extinction import end_at_extinction
from ipmvole.data_schema.phases.labels import Labels
from ipmvole.data_schema.records import captures, columns, masses, selection, states
from ipmvole.data_schema.records.gathering import Captures, gather_rows, read_tables
from ipmvole.data_schema.records.merging import merge_columns
from ipmvole.data_schema.records.rows import Placed, Rows
from ipmvole.data_schema.records.tagging import find_tagging
from ipmvole.data_schema.settings.loading import Config, load_settings
from ipmvole.data_schema.settings.presets import PRESETS
from ipmvole.data_schema.settings.schema import Settings
from ipmvole.data_schema.settings.writing import assignment
from ipmvole.data_schema.sites.index import catch_index
from ipmvole.data_schema.sites.naming import number_sites, settle_na
from ipmvole.data_schema.sites.schedule import Schedule, check_size, lay_schedule
from ipmvole.data_schema.sites.session_nights import count_nights, list_nights
from ipmvole.data_schema.study import Study
from ipmvole.data_schema.time.breaks import covered_months
from ipmvole.data_schema.time.calendar import (
    Calendar,
    build_calendar,
    count_caught,
    keep_trapped,
    note_gaps,
)
from ipmvole.data_schema.time.matching import place_rows
from ipmvole.data_schema.time.nights import join_nights
from ipmvole.data_schema.time.placing import lay_grid
from ipmvole.data_schema.time.restarts import distinguish_sessions, years_of
from ipmvole.data_schema.time.series import add_series, read_series
from ipmvole.data_schema.time.session_file import read_session_file, refuse_repeats
from ipmvole.data_schema.trait import Trait
from ipmvole.tables.steps import MONTH_DAYS
from ipmvole.tables.table import TableSource

_LONG_GAP = 18


@dataclass(frozen=True, eq=False)
class _Export:
    """This holds the capture files, and the settings as far as those files settle them.

    `unset` has the rows which say that a trap was not set.
    """

    rows: Rows
    unset: Rows
    settings: Settings
    date_order: str | None
    checksums: dict[str, str]


@dataclass(frozen=True, eq=False)
class _Catch:
    """This holds the tables of `Study` that concern animals, and the phases that their rows
    state.
    """

    captures: pd.DataFrame
    origins: pd.DataFrame
    nights: pd.DataFrame
    population: pd.DataFrame
    selected_share: float
    selected_rows: int
    animals: int
    labels: Labels
    trait: Trait
    never_reproductive: tuple[str, ...]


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
    settings = columns.with_female_columns(tables, settings)
    layouts = columns.find_columns(tables, settings)
    first = [columns.lists_traps(found) for found in layouts].index(False)
    columns.warn_of_overlooked(tables[first], layouts[first], settings, log)
    settled = columns.settled_columns(tables, layouts, settings)
    for i, table in enumerate(tables):
        tables[i], layouts[i] = merge_columns(table, layouts[i], settings, log)
    settings = replace(settings, columns=settled)
    rows, date_order = gather_rows(tables, layouts, settings, log)
    rows, unset = selection.drop_non_sessions(settle_na(rows, settings, log), settings, log)
    rows = selection.select_sites(rows, settings, log)
    rows = selection.settle_region(rows, settings, log)
    rows = join_nights(number_sites(rows, settings, log), log)
    rows = defer_releases(rows, settings, log)
    rows = selection.settle_species(rows, log)
    log.trait = masses.settle_sign(rows, settings, log)
    where = {name: condition.wanted for name, condition in rows.where.items()}
    settings = replace(settings, select=replace(settings.select, where=where))
    return _Export(
        rows, unset, settings, date_order, {table.name: table.checksum for table in tables}
    )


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

    warn_of_odd_tags(tagged, max_gap, settings, log)
    tagged = separate_companions(tagged, settings, log)
    fates = states.read_fates(tagged.rows, settings, log)
    seen = animals.identify_animals(tagged, fates, max_gap, settings, log)
    known = len(np.unique(seen.animal))
    seen, sexes = states.select_sex(seen, settings, log)
    seen = masses.blank_pregnant(seen, sexes.male, settings, log)
    seen = masses.screen_jumps(seen, settings, log)
    seen, brought_in = mark_added(seen, log)
    merged = captures.merge_rows(seen, log)
    population = captures.list_population(seen, merged, untagged)
    tagging = find_tagging(seen, merged, untagged, settings, log)

    analysed = sexes.selected & tagging.followed
    seen, merged, male = seen[analysed], merged[analysed], sexes.male[analysed]
    breeding = states.read_breeding(seen.rows, male, settings, log)
    adult = states.read_stages(seen, breeding, merged.trait, settings, log)
    added = None if settings.codes.added is None else brought_in[analysed]
    by_size = not (seen.rows.stage.given or seen.rows.reproductive.given)
    groups = {name: x[merged.first] for name, x in read_groups(seen, male, settings, log).items()}
    return _Catch(
        captures=captures.list_captures(seen, merged, breeding, adult, added, log).assign(**groups),
        origins=captures.list_origins(seen, merged),
        nights=list_nights(placed, seen),
        population=population,
        selected_share=sexes.share,
        selected_rows=int(chosen.sum()),
        animals=known,
        labels=labels,
        trait=replace(log.trait, defines_stage=by_size, tagged_from=tagging.size),
        never_reproductive=states.never_reproductive(seen.rows.reproductive, breeding, male),
    )


def _long_gap(step_days: float | None) -> int:
    """Return the steps in 18 months, but never fewer than 18."""
    return max(_LONG_GAP, math.floor(_LONG_GAP * MONTH_DAYS / (step_days or MONTH_DAYS)))


def _count(
    catch: _Catch, calendar: Calendar, schedule: Schedule, log: Log
) -> tuple[IntArray, IntArray, Array]:
    """Return the animals caught by step and by (site, step), and the index of numbers."""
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
    captures: Captures,
    *,
    config: Config = None,
    sessions: TableSource | None = None,
    covariates: TableSource | None = None,
) -> Study:
    """Read trapping records, lay them on a regular time grid and give each step a phase.

    Args:
        captures: a CSV, TSV or .xlsx file, a DataFrame, or several of them, with a row per capture.
        config: a TOML file, a nested dict or a `Settings`.
        sessions: a table with a row per session, giving `trapped`, `phase` or covariates.
        covariates: a table of numbers by date, on any calendar, such as daily rain or monthly
            greenness. Each step takes their mean from its own date to the next step's.

    Returns:
        A `Study`, whose help says how steps, sites and effort are found. Every input row is either
        among its captures or in its audit.

    Raises:
        InputError: The input is unreadable or ambiguous. Lesser faults go to `Study.audit`.

    **Forms of file.** Text may be in UTF-8, UTF-16 or a Windows code page, with cells parted by
    commas, semicolons, tabs, bars or aligned spaces. Title rows, empty rows and columns, repeated
    headers, and line breaks or stray quotes in a column of remarks do no harm. Workbooks may have
    merged cells and 1904 dates. Numbers may have a decimal comma, and the trait's unit after them.
    Dates may be written as 1979-09-13, 13/09/1979, 9/13/79, 13-Sep-79, 13.IX.1979 or 19790913, as
    spreadsheet serial numbers, or in three columns. Months may be named in English, Dutch, French,
    German, Portuguese or Spanish. A time of day may follow the date, with or without a zone, or
    have a column of its own. It is read as the clock showed it.

    Reading stops if no date tells day from month, if a number such as 1,234 could be either of two,
    or if a column is mostly unreadable or in codes such as 1 and 2. It also stops if surplus cells
    may have shifted a row, if several sheets could be the data, or if a workbook has formulas
    without stored values.

    **Sex and stage.** An animal takes the sex that is recorded most often, and is reproductive in a
    step if any of its rows there says so. Subadults are juveniles. A blank in the stage column
    follows the animal's history. Reaching `trait.adult_from` makes an animal adult, unless it is
    recorded as juvenile then or later. A new animal with neither stage nor size is then adult if
    most new animals of that step are, and it is not next seen as a juvenile.

    **Rows without a tag** are animals if they have a mass, a sex, a stage, a reproductive state, a
    species, or another measure such as a length. Otherwise they are empty traps. So is a row with
    no measure or sex whose tag, species or status says "empty", "no capture" or the like.

    **Which rows are one animal.** Two rows are unlike if they differ in sex or by a jump in mass.

    - A known tag that is marked new begins a new animal only if such animals are often of the other
      sex or smaller than before. That takes at least three of them, and 25 percentage points more
      than among other recaptures.
    - `columns.previous_id` joins two histories if exactly one animal with the earlier tag had been
      last seen within the longest gap, alive, of the same species and not unlike. Leading zeros and
      NEON's prefix may be left out, and commas part several tags. Other entries join nothing,
      because tags are used again.
    - With `columns.other_ids`, the commonest combinations of tags are believed first. A row whose
      tags belong to two animals joins them only if it lies in time between their records, and
      otherwise goes to the nearer. Columns that share over 30% of their values are separate series
      of numbers, in which left 12 is not right 12.
    - A tag under two species is one animal, of the species recorded most often, if its successive
      rows are measured, not unlike, on different nights and not marked new. That must also hold for
      70% of all changes between those two species.
    - Sites are taken to number their own tags if a fifth of the shared tags are at two sites on one
      night, or if most tags are shared and differ in size or sex between sites.
    - Two rows of one night that each have a tag which the other lacks are two animals, and a tag
      that they share stays with the commoner. A lone tag is on two animals if it has unlike rows
      on one night, and on another night again.
    - Tags are similar if they differ only in case, spaces, O for 0, I or l for 1, the kind of dash,
      or a Greek or Cyrillic letter that looks Latin. Look-alikes that were caught on the same night
      are different tags.

    **Impossible values.** The usual range of masses is widened, if that spares three values or
    more, to take in the same range within each kind of animal, so that a few adults among many
    young are kept, and a tail of values with no gap above 25%. That spares no value which jumps
    from its animal's ordinary ones. Beyond that range, three or more animals that were each
    measured in several steps without a jump are kept and flagged, but vouch for no other animal.
    In the sessions file, a number such as -9999, 999.9 or 1e20 is taken as missing if it is
    negative where no ordinary value is, or lies beyond the others by twice their range.

    **The sessions file.** In a table of months, a step takes the month in which it begins.
    Covariates are averaged over pooled sessions and over sites. One with a name that ipmvole uses,
    such as `mass`, gets `_session` added. A column of words is a category if it is at least half
    filled, with 2 to 20 words that occur twice on average; other text is taken for remarks.

    **Known layouts.** In the Portal Project's, each plot is a site. Scrotal testes (S) are
    reproductive and recently scrotal ones (R) adult, R and D in `note5` end a history, tags 0 and
    -1 are none, and `prevrt` is the earlier tag. Negative periods and untrapped plots are left out,
    and the cleaned `id` is used where there is one. In NEON's, stage is `lifeStage`, state
    `testes`, site `plotID` and the earlier tag `replacedTag`; empty traps show trapping, and unset
    ones do not. Van Benthem et al.'s `Males.csv` takes their `Population.csv` as `sessions`.
    Where females are analysed, Portal's are reproductive if `pregnant` is P, `lactation` is L or
    `nipples` is E, S or B, and NEON's if they are pregnant or have enlarged nipples.
    """
    log = Log()
    export = _read_export(captures, config, log)
    settings, sources, file = export.settings, dict(export.checksums), None
    if sessions is not None:
        file = read_session_file(sessions, export.rows, settings, export.date_order, log)
        sources[f"{file.name} (sessions)" if file.name in sources else file.name] = file.checksum
    series = None
    if covariates is not None:
        series = read_series(covariates, settings, export.date_order, log)
        name = f"{series.name} (covariates)" if series.name in sources else series.name
        sources[name] = series.checksum

    rows, file = distinguish_sessions(export.rows, file, settings, log)
    if file is not None:
        refuse_repeats(file)
    placed, grid = lay_grid(rows, file, settings, log)
    listed = None if file is None else place_rows(file, grid, settings, log)
    calendar = build_calendar(grid, listed, settings, log)
    check_size(len(rows.site_names), len(calendar))
    placed = keep_trapped(placed, calendar, log)
    schedule = lay_schedule(placed, export.unset, grid, calendar, settings, log)
    calendar = replace(calendar, trapped=np.asarray(schedule.trapped.any(axis=0)))
    note_gaps(calendar, grid.step_days, log)
    months, skipped = covered_months(calendar.dates, calendar.trapped)

    max_gap = settings.time.max_gap_steps or _long_gap(grid.step_days)
    catch = _follow_animals(placed, max_gap, settings, log)
    caught, caught_by_site, index = _count(catch, calendar, schedule, log)
    years = _years(placed, calendar, settings)
    nights = count_nights(placed, schedule.trapped)
    phases = stated_phases(catch.labels, catch.captures, years, calendar, schedule, settings, log)
    if phases is None:
        if not settings.phases.in_steps:
            last = np.r_[np.flatnonzero(caught), catch.captures["step"], catch.population["step"]]
            calendar, schedule = end_at_extinction(
                calendar, schedule, int(last.max(initial=0)), grid.step_days, log
            )
            kept = slice(len(calendar))
            caught, caught_by_site = caught[kept], caught_by_site[:, kept]
            index, nights = index[kept], nights[:, kept]
        clues = Clues(catch.captures, index, grid.step_days)
        phases = derived_phases(clues, calendar, schedule, settings, log)
    earlier = pd.DataFrame()
    if series is not None:
        calendar, earlier = add_series(series, calendar, grid.step_days, log)
    phase_by_site = phases.by_site(len(schedule.names))
    in_break = ~calendar.trapped & calendar.dates.dt.month.isin(skipped).to_numpy()
    warn_of_common_faults(log, catch.selected_rows, catch.animals, catch.trait, settings)
    time = replace(
        settings.time,
        step_days=grid.step_days,
        max_gap_steps=max_gap,
        pool_sessions=grid.pool_sessions,
    )
    return Study(
        captures=catch.captures,
        sessions=calendar.table(caught, phases.by_step()),
        population=catch.population,
        selected_share=catch.selected_share,
        phases=phases.names,
        covariates=tuple(calendar.covariates),
        earlier_covariates=earlier,
        step_days=grid.step_days,
        audit=log.table(),
        notes=tuple(log.notes),
        settings=replace(settings, time=time),
        sources=sources,
        origins=catch.origins,
        sites=schedule.site_table(phase_by_site),
        site_steps=schedule.table(caught_by_site, phase_by_site, in_break).assign(
            nights=nights.ravel()
        ),
        nights=catch.nights,
        catch_index=index,
        effort_source=schedule.effort_source,
        trapped_months=months,
        trait=catch.trait,
        categories={name: tuple(x.dropna().unique()) for name, x in calendar.categories.items()},
        never_reproductive=catch.never_reproductive,
        phases_derived=phases.derived,
        close_calls=phases.close_calls,
    )
