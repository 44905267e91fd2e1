"""A `Study` holds validated records. `read_study` returns one, and `fit` takes it."""

from dataclasses import dataclass

from ipmvole.data_schema.study_tables import STAGES as STAGES
from ipmvole.data_schema.study_tables import StudyTables
from ipmvole.data_schema.summary import study_html
from ipmvole.messages import counted

CYCLE_PHASES = ("increase", "peak", "decline", "trough")
SEASONS = ("spring", "summer", "autumn", "winter")


@dataclass(frozen=True, eq=False)
class Study(StudyTables):
    """A study has captures on a regular time grid, each step's phase, and an audit of the reading.

    **Steps.** The default step is the median interval of the first year, or of as many years as it
    takes to be typical of the whole study. Unless that interval was kept to the day, it gives way
    to whole weeks, months or parts of a year that are within a day or 5% of it. Trapping in two
    seasons has steps of half a year. A session that is not pooled with the one before lies its
    interval, rounded, in steps later. A pooled step is taken to have the same recapture as any
    other. If most sessions are fortnightly, so is the default step, and monthly years then have
    every other step untrapped; set `time.step_days` to choose. Where session numbers start again
    each year and there are no dates, a year has as many steps as there are numbers, unless
    `time.step_days` is set.

    **Intervals** keep their true length, so 35 days are 1.25 steps of 28. One counts as whole if it
    is within 5% of a step or one day of that, or within three days for calendar months. An interval
    over untrapped steps is shared equally among them. A month that falls in a gap of the trapping
    in four years out of five is a break, across which derived phases rest on interpolated counts.

    **Sites.** A column called site, grid, plot, enclosure, trapline, transect or reach is
    recognised; of several, the first that varies. A site without rows in a session was shut if a
    row says that its traps were not set, or if the export has rows for empty catches. Otherwise
    each run of such sessions is weighed against the site's catch of all species, both nearby and
    over the whole study, allowing for how the other sites did and for animals that are caught
    again. The site was shut if chance explains the run too badly for a study of this size.
    `select.where` keeps only the selected calendar if its column is the site, is constant within
    sites, or picks rows that begin and end abruptly or on dates of their own. Selecting a species,
    sex or stage never shortens the calendar.

    **Effort** comes from the first of three sources that the files have. A "column" of trap-nights
    in the captures is that of the site's whole session, unless its values differ between a
    session's nights, when they are summed. "traps" is the number of rows, in an export that lists
    every empty trap. "nights" are those with rows, if over a fifth of the sessions differ from the
    usual number. A session with under three rows a night is given at least the usual number, since
    an empty night leaves no row.

    Attributes:
        captures: a row per analysed animal and step, sorted by `id` and `step`. Columns: `id`
            (text, one per animal), `step` (the row of `sessions`), `mass` (the trait, or NaN),
            `stage`, `reproductive` (1.0, 0.0 or NaN) and `removed` (the history ends here without
            a natural death). If `codes.added` is set, also `added`: the first capture of an animal
            that was brought in, which is in neither `population`, `caught` nor `nights`. If
            `columns.pregnant` is set, also `pregnant_mass`: what a pregnant animal weighed. Her
            `mass` is then NaN. If both sexes are analysed, also `sex`, and if `columns.group` is
            set, `group`. Both are the animal's own, and missing where that is unknown.
        sessions: a row per step, indexed from 0. Columns: `session` (a whole number), `date` (NaT
            without dates), `trapped` (at any site), `caught` (animals of both sexes), `phase`
            (missing where sites or groups differ), `season` (None if unknown), then the covariates
            and categories of the sessions file. Where that file counts them,
            also `recruits`, `parents`, `recruit_mass` (at the next step) and `parent_mass`.
        population: `step` and `mass` of every animal caught, once a step, whatever its sex.
        selected_share: the share of `population` at birth that `captures` stands for: 0.5 when
            one sex is taken from a file with both, else 1.
        phases: the phase labels that occur, in the order to show them.
        covariates: the numeric columns of `sessions` that a formula may use.
        earlier_covariates: a column for each covariate that came from a dated series, at the 36
            steps before the study, which are indexed -36 to -1. Here and in `sessions`, such a
            covariate is NaN at the steps that its series does not cover.
        step_days: the length of a step, or None without dates.
        audit: `line`, `column`, `value`, `problem` and `action` of every row dropped or changed,
            with its `file` and `kind`. A DataFrame's first row is line 2.
        notes: the assumptions made in reading.
        settings: the settings, with presets and defaults filled in.
        sources: the input's file names, without folders, and the SHA-256 of each.
        origins: the `file` and `line` of the first row behind each row of `captures`.
        sites: a row per site, in order of first trapping. Columns: `site` (its name; "all" without
            a site column) and `calendar` (0, 1...; the same for sites that agree at every step in
            `trapped`, `effort`, `interval` and `phase`). With several sites, `captures` and
            `population` have a column `site`, where the animal was first caught in that step, and
            `captures` has `home`, the site at which the animal was caught in most steps.
        site_steps: a row per site and step, sorted so. Columns: `site`, `step`, `date`, `trapped`,
            `effort` (0 if not trapped), `interval` (to the next step, in steps), `to_next` (from a
            trapped step to the site's next, in steps; else NaN), `in_break` (no site is trapped,
            and the month is not among `trapped_months`), `caught`, `phase` and the number of
            `nights`, which is at least the usual number in a session with few rows.
        nights: a row for each night on which an analysed animal was caught: `id`, `step`, `site`
            and `night`, which counts the site's nights within that step from 0.
        catch_index: for each step, the number caught corrected for sites and effort; NaN if no
            site was trapped. Derived phases follow it. It is the step effect of a Poisson fit,
            scaled to a step with the median trapping, and assumes that sites rise and fall together
            and that the catch is proportional to effort.
        effort_source: "column", "traps" or "nights"; None if effort is taken as even, and is 1.
        trapped_months: the months, 1 to 12, that the rates rest on; all twelve without dates.
        trait: the name and unit of what the columns called `mass` hold, and how it bears on stage.
        categories: the columns of `sessions` that hold words, each with its levels in order.
        never_reproductive: the analysed sexes that are never recorded as reproductive, which
            stops a fit.
        phases_derived: whether the phases were derived from the numbers caught, and not given.
        close_calls: `session`, `phase` and `runner_up`, for each step of a whole year whose derived
            phase a few animals more or fewer could change. `fit` allows for both in its intervals.
    """

    def __repr__(self) -> str:
        return (
            f"<Study of {', '.join(self.sources)}: {counted(len(self.captures), 'capture')} of "
            f"{counted(self.captures['id'].nunique(), 'animal')} in "
            f"{counted(len(self.sessions), 'step')}; "
            f"phases: {', '.join(self.phases) or 'none'}>"
        )

    def _repr_html_(self) -> str:
        return study_html(self)
