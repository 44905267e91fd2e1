"""This module has the commands `ipmvole check` and `ipmvole init`: looking at an export before
fitting it.
"""

import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ipmvole.cli.console import console, plain_errors, printable, show
from ipmvole.errors import InputError

if TYPE_CHECKING:
    from ipmvole.data_schema import Study

Exports = Annotated[
    list[Path], typer.Argument(help="Capture records: one or more CSV, TSV or .xlsx files.")
]
Covariates = Annotated[
    Path | None, typer.Option(help="Covariates by date, on any calendar, such as monthly rain.")
]


def _say(text: str = "", style: str | None = None) -> None:
    console.print("\n".join(map(printable, text.split("\n"))), style=style, soft_wrap=True)


def _show(study: "Study") -> None:
    from ipmvole.data_schema.sites.chart import calendar_lines
    from ipmvole.data_schema.sufficiency import obstacles
    from ipmvole.data_schema.summary import audit_summary, cautions, counts_table, overview
    from ipmvole.messages import counted, quoted

    _say("\n".join(overview(study)))
    _say("\nTrapping calendar", "bold")
    _say("\n".join(f"  {line}" for line in calendar_lines(study)))
    _say()
    show(counts_table(study))

    kinds = audit_summary(study)
    if kinds["routine"].any():
        _say("\nRoutine", "bold")
    for _, kind in kinds[kinds["routine"]].iterrows():
        _say(f"  {counted(kind['rows'], 'row')}: {kind['problem']}")
    _say("\nNo row looks wrong" if kinds["routine"].all() else "\nWhat looks wrong", "bold")
    for _, kind in kinds[~kinds["routine"]].iterrows():
        setting = f" [{kind['setting']}]" if kind["setting"] else ""
        _say(f"  {counted(kind['rows'], 'row')}: {kind['problem']}{setting}")
        lines = f"{'line' if kind['rows'] == 1 else 'lines'} {kind['lines']}"
        _say(f"    {lines}; the first, {quoted(kind['example'])}: {kind['action']}")

    remarks = {
        "Assumed": [note.message for note in study.notes if note.level == "info"],
        "Warnings": cautions(study),
        "Why this cannot be fitted": obstacles(study),
    }
    for title, messages in remarks.items():
        if messages:
            _say(f"\n{title}", "bold")
            _say("\n".join(f"  - {message}" for message in messages))


def _write_tables(study: "Study", scratch: Path, out: Path) -> None:
    """Write the two tables that a run writes too, unless they would contradict a run in `out`."""
    from ipmvole.data_schema.export import sessions_table
    from ipmvole.data_schema.sufficiency import with_phases
    from ipmvole.files import write_csv
    from ipmvole.files.ownership import checksum, is_saved_model, read_record

    record = read_record(out)
    reported = "report.html" in record or (
        is_saved_model(out / "model.json") and (out / "report.html").exists()
    )
    tables = {
        "audit.csv": study.audit,
        "sessions.csv": sessions_table(with_phases(study) if reported else study),
    }
    for name, table in tables.items():
        write_csv(table, scratch / name)
        if reported and checksum(scratch / name) != record.get(name, checksum(out / name)):
            raise InputError(
                f"{out} holds the results of a run on other records or settings, and its {name} "
                "belongs with that report. Name another folder with --out."
            )


def check(
    captures: Exports,
    config: Annotated[Path | None, typer.Option(help="Settings file (TOML).")] = None,
    sessions: Annotated[
        Path | None, typer.Option(help="Sessions file: trapping, phases, covariates.")
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(help="Folder for the full audit, the sessions, and histories for MARK and R."),
    ] = None,
    covariates: Covariates = None,
) -> None:
    """Show what was read from an export and what looks wrong, without fitting."""
    from ipmvole.data_schema import read_study, write_histories
    from ipmvole.data_schema.export import site_sessions_table
    from ipmvole.files import protect_inputs, staged_folder, write_csv

    names = ["audit.csv", "sessions.csv", "histories.inp", "histories.csv", "histories_marked.csv"]
    by_site = "site_sessions.csv"
    with plain_errors():
        if out is not None:
            protect_inputs(out, [*names, by_site], (*captures, sessions, covariates))
        study = read_study(captures, config=config, sessions=sessions, covariates=covariates)
        _show(study)
        if out is None:
            _say("\nAdd --out DIR to write the audit row by row, and histories for MARK and R.")
            return
        with staged_folder(out, outdated=[by_site]) as scratch:
            _write_tables(study, scratch, out)
            write_histories(study, scratch)
            if len(study.sites) > 1 and not study.phases_by_site:
                write_csv(site_sessions_table(study), scratch / by_site)
                names.append(by_site)
        _say(f"\nWrote {', '.join(names)} in {out}")


def init(
    captures: Exports,
    out: Annotated[Path, typer.Option(help="Settings file to write.")] = Path("study.toml"),
    sheet: Annotated[str | None, typer.Option(help="Sheet of a workbook to read.")] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace the file if it exists.")] = False,
) -> None:
    """Write a commented settings file, guessed from an export's columns and codes."""
    from ipmvole.data_schema.template import settings_template
    from ipmvole.files import staged_folder

    with plain_errors():
        if out.is_dir() or out.resolve() in {path.resolve() for path in captures}:
            raise InputError(f"{out} is a folder or an input. Give --out a new file name.")
        if out.exists() and not force:
            raise InputError(f"{out} exists. Name another file with --out, or add --force.")
        try:
            text = settings_template(captures, sheet=sheet)
        except InputError as error:
            raise InputError(str(error).replace("file.sheet", "--sheet")) from error
        with staged_folder(out.parent) as scratch:
            (scratch / out.name).write_text(text, encoding="utf-8")
    _say(text)
    task = "Settle what is marked TO DO" if "TO DO" in text else "Read it through"
    _say(f"Wrote {out}. {task}, then run:")
    _say(f"  ipmvole check {shlex.join([*map(str, captures), '--config', str(out)])}")
