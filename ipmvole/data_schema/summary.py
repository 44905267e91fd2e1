"""Summarise a study: what was read, what looks wrong, and whether there is enough to fit."""

from html import escape

import numpy as np
import pandas as pd

from ipmvole.data_schema.audit import KINDS
from ipmvole.data_schema.study_tables import STAGES, StudyTables
from ipmvole.data_schema.sufficiency import ONLY_PHASE, obstacles, with_phases
from ipmvole.display import Table, tabulate, tabulate_columns, words
from ipmvole.messages import counted, listing, quoted

_LINES_SHOWN = 5
_FEW_SEEN_AGAIN = 10


def overview(study: StudyTables) -> list[str]:
    """Write a few sentences on what is analysed."""
    captures, sessions, settings = study.captures, study.sessions, study.settings
    sex = (
        settings.select.sex if settings.columns.sex and settings.select.sex != "both" else "animal"
    )
    chosen = "; ".join(
        f"{name} {listing(values)}" for name, values in settings.select.where.items()
    )
    dates = sessions["date"].dropna()
    span = f", {dates.min():%Y-%m-%d} to {dates.max():%Y-%m-%d}" if len(dates) else ""
    trait, sizes = study.trait, captures["mass"]
    greatest, median = (trait.amount(size, ".4g") for size in (sizes.max(), sizes.median()))
    columns = {role: name for role, name in vars(settings.columns).items() if name}
    return [
        f"Read: {', '.join(study.sources)}"
        + (" (synthetic data)" if settings.model.synthetic else ""),
        "Columns: "
        + ", ".join(f"{role} = {listing(np.atleast_1d(name))}" for role, name in columns.items()),
        f"Analysed: {counted(len(captures), 'capture')} of {counted(captures['id'].nunique(), sex)}"
        f"{f' ({chosen})' if chosen else ''}, {captures['id'].duplicated().sum():,} of them "
        "recaptures",
        f"{trait.name[:1].upper()}{trait.name[1:]}: {sizes.min():.4g} to {greatest}, "
        f"median {median}; {counted(sizes.isna().sum(), 'capture')} un{trait.measured}",
        f"Time: {counted(len(sessions), 'step')}, {sessions['trapped'].sum():,} trapped{span}",
        "Steps by phase: "
        + (", ".join(f"{name} {study.steps_in(name)}" for name in study.phases) or "no phases"),
    ]


def _places(entries: pd.DataFrame, with_files: bool) -> str:
    places = entries[["file", "line"]].drop_duplicates()
    shown = places.head(_LINES_SHOWN)
    names = [f"{file}:{line}" if with_files else str(line) for file, line in shown.to_numpy()]
    return ", ".join(names) + (", ..." if len(places) > len(shown) else "")


def audit_summary(study: StudyTables) -> pd.DataFrame:
    """Return a row for each kind of entry in the audit, with the first entry as an example."""
    groups = dict(list(study.audit.groupby("kind")))
    rows = [
        {
            "kind": name,
            "problem": kind.problem_of(study.trait),
            "rows": len(entries),
            "example": entries["value"].iloc[0],
            "action": entries["action"].iloc[0],
            "setting": kind.setting,
            "lines": _places(entries, len(study.sources) > 1),
            "routine": kind.routine,
        }
        for name, kind in KINDS.items()
        if (entries := groups.get(name)) is not None
    ]
    columns = ["kind", "problem", "rows", "example", "action", "setting", "lines", "routine"]
    return pd.DataFrame(rows, columns=columns).astype({"routine": bool})


def capture_counts(study: StudyTables) -> pd.DataFrame:
    """Count by phase and stage the captures, the recaptures, and those caught again later."""
    captures = study.captures
    phases = study.capture_phases if study.phases else ONLY_PHASE
    flags = pd.DataFrame(
        {
            "phase": phases,
            "stage": captures["stage"],
            "captures": 1,
            "recaptures": captures["id"].duplicated(),
            "seen_again": captures["id"].duplicated(keep="last"),
        }
    )
    cells = pd.MultiIndex.from_product(
        [study.phases or [ONLY_PHASE], STAGES], names=["phase", "stage"]
    )
    return flags.groupby(["phase", "stage"]).sum().reindex(cells, fill_value=0).reset_index()


def counts_table(study: StudyTables) -> Table:
    numbers = ("captures", "recaptures", "seen_again")
    return tabulate_columns(
        "",
        capture_counts(study),
        {"phase": ("phase", words), "stage": ("stage", words)}
        | {name: (name.replace("_", " "), "{:,}".format) for name in numbers},
    )


def cautions(study: StudyTables) -> list[str]:
    """Return the study's warnings, and its thin cells, apart from what stops a fit altogether."""
    stopping = obstacles(study)
    warnings = [note.message for note in with_phases(study).notes if note.level == "warning"]
    counts = capture_counts(study)
    thin = counts[counts["seen_again"] < _FEW_SEEN_AGAIN]
    if thin.empty or stopping:
        return warnings
    cells = "; ".join(
        f"{row.stage}s in {quoted(row.phase)}: {row.seen_again} of {row.captures}"
        for row in thin.head(8).itertuples()
    )
    message = (
        f"There is little data in some phases. Few captures were followed by another ({cells}"
        f"{'; ...' if len(thin) > 8 else ''}), so the fit will be vague there. Merge "
        "phases in a sessions file, or analyse both sexes or a more common species."
    )
    return [*warnings, message]


def study_html(study: StudyTables) -> str:
    warnings = [*cautions(study), *obstacles(study)]
    doubts = audit_summary(study).query("not routine")[["problem", "rows", "action", "lines"]]
    return "".join(
        [
            f"<p>{'<br>'.join(map(escape, overview(study)))}</p>",
            *(f"<p><b>Warning:</b> {escape(message)}</p>" for message in warnings),
            counts_table(study).html(),
            tabulate(doubts).html() if len(doubts) else "",
        ]
    )
