"""A validated study: what `read_study` returns and `fit` takes."""

from dataclasses import dataclass

from ipmvole.data_schema.study_tables import STAGES as STAGES
from ipmvole.data_schema.study_tables import StudyTables
from ipmvole.data_schema.summary import study_html
from ipmvole.errors import notes_on
from ipmvole.messages import counted

CYCLE_PHASES = ("increase", "peak", "decline", "trough")
SEASONS = ("spring", "summer", "autumn", "winter")


@dataclass(frozen=True, eq=False)
class Study(StudyTables):
    """Captures on a regular time grid, with each step's phase and an audit of the reading.

    Attributes:
        captures: a row per analysed animal and step, sorted by `id` and `step`. Columns: `id`
            (text, one per animal), `step` (the row of `sessions`), `mass` (g, NaN if unweighed),
            `stage`, `reproductive` (1.0, 0.0 or NaN) and `removed` (the history ends here without
            a natural death).
        sessions: a row per step, indexed from 0. Columns: `session` (a whole number), `date` (NaT
            without dates), `trapped`, `caught` (animals of both sexes), `phase`, `season` (None
            if unknown), then the numeric covariates of the sessions file. Where that file counts
            them, also `recruits`, `parents`, `recruit_mass` (at the next step) and `parent_mass`.
        population: `step` and `mass` of every animal caught, once a step, whatever its sex.
        selected_share: the share of `population` at birth that `captures` stands for: 0.5 when
            one sex is taken from a file with both, else 1.
        phases: the phase labels that occur, in the order to show them.
        covariates: the columns of `sessions` that a formula may use.
        step_days: the length of a step, or None without dates.
        audit: `line`, `column`, `value`, `problem` and `action` of every row dropped or changed.
        notes: the assumptions made in reading.
        settings: the settings, with presets and defaults filled in.
        sources: the input's file names, without folders, and the SHA-256 of each.
        origins: the `file` and `line` of the first row behind each row of `captures`.
    """

    @property
    def phases_derived(self) -> bool:
        """Whether the phases were derived from the numbers caught, and not given."""
        return bool(notes_on(self.notes, "derived phases"))

    def __repr__(self) -> str:
        return (
            f"<Study of {', '.join(self.sources)}: {counted(len(self.captures), 'capture')} of "
            f"{counted(self.captures['id'].nunique(), 'animal')} in "
            f"{counted(len(self.sessions), 'step')}; "
            f"phases: {', '.join(self.phases) or 'none'}>"
        )

    def _repr_html_(self) -> str:
        return study_html(self)
