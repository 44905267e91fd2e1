"""The audit records what was dropped, changed, doubted or assumed in reading a study."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from ipmvole.data_schema.trait import Trait
from ipmvole.errors import Note, Topic
from ipmvole.messages import quoted
from ipmvole.tables.cells import Cells, constant
from ipmvole.tables.table import Table

AUDIT_COLUMNS = ("line", "column", "value", "problem", "action", "file", "kind")
FLAGGED = "kept as it is"
DROPPED = "row left out"


class Kind(NamedTuple):
    problem: str
    setting: str = ""
    routine: bool = False
    """A routine kind is part of any analysis, and no sign of a mistake."""

    def problem_of(self, trait: Trait) -> str:
        """Return the problem in words, with the trait under its own name."""
        return self.problem.format(trait=trait.name)


KINDS = {
    "code_page": Kind("text is not UTF-8", "file.encoding"),
    "title_row": Kind("row above the column names", routine=True),
    "repeated_header": Kind("column names repeated", routine=True),
    "stray_quote": Kind("quote that does not pair up"),
    "split_remark": Kind("delimiter or line break in a remark without quotes"),
    "short_row": Kind("fewer cells than column names"),
    "long_row": Kind("more cells than column names; check that none has shifted"),
    "second_column": Kind("value taken from a later column of a list", routine=True),
    "two_values": Kind("the columns of a list disagree"),
    "not_trapped": Kind("no trap was set", "codes.not_trapped", True),
    "full_trap": Kind("trap whose animal is in the captures", routine=True),
    "negative_session": Kind("negative session number", "audit.negative_session", True),
    "not_selected": Kind("not among the selected values", "select.where", True),
    "no_site": Kind("site missing", "columns.site"),
    "no_effort": Kind("effort missing or unreadable", "columns.effort"),
    "no_date": Kind("date missing or unreadable", "time.date_order"),
    "no_time": Kind("time of day is unreadable", "columns.time"),
    "no_session": Kind("session missing or unreadable", "columns.session"),
    "stray_date": Kind("far outside the rest of the study", "audit.stray_date"),
    "far_date": Kind("date far from its session", "audit.far_date"),
    "uneven_interval": Kind("uneven interval between sessions", "audit.uneven_interval"),
    "long_session": Kind("session lasts longer than a step", "time.night_gap_days"),
    "pooled_session": Kind("session soon after the one before", "time.step_days"),
    "untrapped_session": Kind("capture where the sessions file says there was no trapping"),
    "unlisted_session": Kind("session not in the sessions file"),
    "unused_session": Kind("row of the sessions file matches no step"),
    "session_value": Kind("value in the sessions file is unreadable"),
    "covariate_value": Kind("value in the file of covariates is unreadable"),
    "missing_code": Kind("number that looks like a code for missing", "audit.missing_code"),
    "two_phases": Kind("phase differs from that of its step", "phases.source"),
    "no_tag": Kind("no tag", "audit.no_tag"),
    "below_tagging": Kind("smaller than was always tagged", "audit.below_tagging", True),
    "ruined_tag": Kind("tag turned into a number by a spreadsheet", "audit.ruined_tag"),
    "replaced_tag": Kind("tag was replaced", "tags.replaced", True),
    "joined_tag": Kind("animal known by another of its tags", "columns.other_ids", True),
    "unmatched_tag": Kind("earlier tag fits no animal", "columns.previous_id"),
    "tag_conflict": Kind("the tags of one row disagree", "columns.other_ids"),
    "two_animals": Kind("tag on two animals that were caught together", "audit.two_animals"),
    "similar_tags": Kind("tag is all but the same as another", "audit.similar_tags"),
    "two_species": Kind("tag under two species", "audit.two_species"),
    "two_sexes": Kind("tag under two sexes", "audit.two_sexes"),
    "two_sites": Kind("tag at two sites", "audit.two_sites"),
    "after_death": Kind("tag reappears after death or removal", "audit.after_death"),
    "long_gap": Kind("tag reappears after a long gap", "audit.long_gap"),
    "new_twice": Kind("tag marked new, but seen before", "audit.new_twice"),
    "unknown_sex": Kind("sex code not recognised", "codes.male"),
    "no_sex": Kind("sex missing or in doubt", "select.sex"),
    "other_sex": Kind("not of the selected sex", "select.sex", True),
    "two_groups": Kind("tag in two groups", "columns.group"),
    "no_group": Kind("group missing", "columns.group", True),
    "unreadable_mass": Kind("{trait} is unreadable", "codes.missing_mass"),
    "missing_mass": Kind("code for a missing {trait}", "codes.missing_mass", True),
    "impossible_mass": Kind("impossible {trait}", "audit.impossible_mass"),
    "unusual_mass": Kind(
        "{trait} far from that of most animals, but confirmed", "audit.mass_range"
    ),
    "pregnant": Kind("pregnant when weighed", "columns.pregnant", True),
    "mass_jump": Kind("{trait} jumps between captures", "audit.mass_jump"),
    "unknown_reproductive": Kind("reproductive code not recognised", "codes.reproductive"),
    "other_reproductive": Kind("value not listed as reproductive", "codes.non_reproductive", True),
    "unknown_stage": Kind("stage missing or not recognised", "codes.juvenile"),
    "stage_from_size": Kind("stage taken from {trait}", "trait.adult_from", True),
    "stage_reversal": Kind("juvenile after being adult", "columns.stage"),
    "breeding_juvenile": Kind("juvenile recorded as reproductive", "columns.stage"),
    "unknown_fate": Kind("fate code not recognised", "codes.removed"),
    "removal": Kind("removed, or died in the trap", "codes.removed", True),
    "added": Kind("brought in and released", "codes.added", True),
    "added_again": Kind("marked as brought in, but seen before", "codes.added"),
    "repeated_row": Kind("same tag, date, time and {trait} as another row"),
    "same_step": Kind("caught again within one step", routine=True),
}

_LAYOUT_ACTIONS = {
    "code_page": "such bytes read as Windows-1252, here and below",
    "title_row": DROPPED,
    "repeated_header": DROPPED,
    "stray_quote": "quote read as text",
    "split_remark": "read as one remark",
    "short_row": "last cells taken as blank",
    "long_row": "blank last cells ignored",
}


Wording: TypeAlias = str | Sequence[str] | np.ndarray
"""This is one text for all rows, or one for each."""


class _Entry(NamedTuple):
    kind: str
    cells: Cells
    problem: Wording
    action: Wording
    affected: int

    def columns(self) -> dict[str, np.ndarray]:
        cells = self.cells
        texts = (cells.column, cells.text, self.problem, self.action, cells.file, self.kind)
        spread = (np.broadcast_to(np.asarray(text, object), len(cells)) for text in texts)
        return dict(zip(AUDIT_COLUMNS, (cells.line, *spread), strict=True))


@dataclass
class Log:
    """A log collects the audit and the notes while a study is read. No step depends on it."""

    notes: list[Note] = field(default_factory=list)
    entries: list[_Entry] = field(default_factory=list)
    trait: Trait = field(default_factory=Trait)

    def flag(
        self,
        kind: str,
        cells: Cells,
        action: Wording,
        *,
        problem: Wording | None = None,
        affected: int | None = None,
    ) -> None:
        """Add an entry for each cell. `affected` counts those that bear on a result, if
        not all do."""
        problem = KINDS[kind].problem_of(self.trait) if problem is None else problem
        if len(cells):
            affected = len(cells) if affected is None else int(affected)
            self.entries.append(_Entry(kind, cells, problem, action, affected))

    def flag_layout(self, table: Table, columns: Iterable[str]) -> None:
        """Enter the oddities of a table, of which these columns are used."""
        kinds = sorted({kind for kind, _, _ in table.remarks})
        for kind in kinds:
            lines, found = zip(*(rest for one, *rest in table.remarks if one == kind), strict=True)
            file = constant(table.name, len(lines))
            cells = Cells("", file, np.array(lines), pd.Categorical(found))
            self.flag(kind, cells, _LAYOUT_ACTIONS[kind])
        if "code_page" in kinds:
            texts = (text for column in columns for text in table.cells[column].unique())
            if example := next((text for text in texts if not text.isascii()), None):
                self.note(
                    "info",
                    "encoding",
                    f"{table.name} is not UTF-8, and was read as Windows-1252. If "
                    f"{quoted(example)} looks wrong, set file.encoding.",
                )

    def note(self, level: Literal["info", "warning"], topic: Topic, message: str) -> None:
        if Note(level, topic, message) not in self.notes:
            self.notes.append(Note(level, topic, message))

    def table(self) -> pd.DataFrame:
        empty = dict.fromkeys(AUDIT_COLUMNS, np.empty(0, object)) | {"line": np.empty(0, np.int64)}
        parts = [empty, *(entry.columns() for entry in self.entries)]
        columns = {name: np.concatenate([part[name] for part in parts]) for name in AUDIT_COLUMNS}
        order = np.lexsort((columns["line"], pd.factorize(columns["file"], sort=True)[0]))
        return pd.DataFrame({name: values[order] for name, values in columns.items()})
