"""This module has the commands `ipmvole run` and `ipmvole demo`."""

import textwrap
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ipmvole.cli.console import (
    Scheduler,
    Seed,
    console,
    plain_errors,
    printable,
    show,
    working,
)
from ipmvole.cli.records import Covariates, Exports

if TYPE_CHECKING:
    from ipmvole.data_schema import Study
    from ipmvole.errors import Note
    from ipmvole.report.run_results import Results, Transitions

_WIDEST = 100
Out = Annotated[Path, typer.Option(help="Folder for the results.")]
Draws = Annotated[int, typer.Option(min=0, help="Draws for intervals; 0 for estimates only.")]
Jobs = Annotated[
    int | None,
    typer.Option(
        help="Worker processes, which change no number; -1 uses every core. Give 1 on a shared "
        "machine, or with little memory.",
        show_default="every core, up to 4",
    ),
]


def run(
    captures: Exports,
    out: Out,
    config: Annotated[Path | None, typer.Option(help="Settings file (TOML).")] = None,
    sessions: Annotated[
        Path | None, typer.Option(help="Sessions file: trapping, phases, covariates.")
    ] = None,
    draws: Draws = 1000,
    seed: Seed = 1,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    robustness: Annotated[
        bool,
        typer.Option(
            "--robustness",
            help="Also fit again under other defensible choices, and say which causes held.",
        ),
    ] = False,
    covariates: Covariates = None,
) -> None:
    """Fit vital rates by phase, and say what drove each change in growth between phases.

    A study with one phase gets the shares of the variation in growth, and sensitivities.

    The command stops before it starts if a result would take the place of an input.
    """

    def read() -> "Study":
        from ipmvole.data_schema import read_study

        return read_study(captures, config=config, sessions=sessions, covariates=covariates)

    inputs = [*captures, config, sessions, covariates]
    _analyse(read, inputs, out, draws, seed, jobs, scheduler, robustness)


def demo(
    out: Out = Path("ipmvole-demo"),
    draws: Draws = 1000,
    seed: Seed = 1,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
) -> None:
    """Analyse a synthetic prairie vole study.

    The study is the same whatever the seed is.
    """

    def read() -> "Study":
        from ipmvole.synthetic import simulate_study

        return simulate_study().study()

    _analyse(read, [], out, draws, seed, jobs, scheduler)


def _analyse(
    read: Callable[[], "Study"],
    inputs: list[Path | None],
    out: Path,
    draws: int,
    seed: int,
    jobs: int | None,
    scheduler: str | None,
    robustness: bool = False,
) -> None:
    from ipmvole.workers import aside, load, own_process, usual_jobs

    jobs = usual_jobs() if jobs is None else jobs
    with plain_errors(), working(scheduler), own_process():
        load("ipmvole.data_schema.reader")
        # Loading the rest takes as long as reading most studies does.
        with aside(read, jobs) as study:
            load("ipmvole.pipeline")
            from ipmvole import pipeline

            results = pipeline.run(
                study, out, inputs=inputs, draws=draws, seed=seed, jobs=jobs, variants=robustness
            )
    _summarise(results, out)


def _heading(text: str) -> None:
    console.print(f"\n{printable(text)}", style="bold", soft_wrap=True)


def _item(text: str) -> None:
    width = min(console.width, _WIDEST)
    lines = textwrap.wrap(printable(text), max(width, 40) - 4, break_on_hyphens=False)
    console.print("  - " + "\n    ".join(lines), soft_wrap=True)


def _notes(heading: str, notes: "list[Note]") -> None:
    if notes:
        _heading(heading)
    for note in notes:
        _item(f"Warning: {note.message}" if note.level == "warning" else note.message)


def _long_run(results: "Results", found: "Transitions") -> None:
    from ipmvole.messages import counted
    from ipmvole.report.text.answer import answers
    from ipmvole.report.text.cautions import warnings_in
    from ipmvole.report.text.findings import findings

    for answer, finding in zip(answers(found), findings(found.ltre), strict=True):
        _heading(f"{finding.title}, if each lasted")
        for response, text in finding.asymptotic.items():
            _item(text)
            if response == "lambda" and answer.contrast:
                _item(answer.contrast)
    if results.model.settings.model.by_season:
        _heading("By season")
        for note in warnings_in(results.season_notes):
            _item(f"Warning: {note.message}")
        _item(f"The report repeats these comparisons in {counted(len(found.seasons), 'season')}.")


def _shares(results: "Results") -> None:
    from ipmvole.report.text.shares import share_sentences

    if results.shares:
        _heading("What accounts for the variation in growth")
        for paragraph in share_sentences(results.shares):
            _item(paragraph)


def _summarise(results: "Results", out: Path) -> None:
    from ipmvole.errors import notes_on
    from ipmvole.report.text import answer, cautions
    from ipmvole.report.text.drivers import effect_sentences
    from ipmvole.report.text.methods import study_sentence
    from ipmvole.report.text.robustness import robustness_sentences
    from ipmvole.report.text.tables import phase_table
    from ipmvole.report.text.years import annual_sentences

    _heading(f"Analysed {study_sentence(results.study)}")
    if results.model.synthetic:
        console.print(cautions.SYNTHETIC, soft_wrap=True)
    _notes("Read the results with this in mind", cautions.decisive(results))
    if answer.shares_lead(results):
        _shares(results)
    if results.transitions:
        _heading("What drove the counted growth")
        for each in answer.answers(results.transitions):
            _item(f"{each.title}. {each.counted}")
    if results.robustness:
        _item(" ".join(robustness_sentences(results.robustness)))
    if results.one_phase:
        _heading("Findings")
        _item(answer.one_phase_answer(results, results.one_phase.overview))
    _item(answer.abundance_sentence(results.abundance))
    _item(answer.hindcast_sentence(results.hindcast))
    if not answer.shares_lead(results):
        _shares(results)

    intervals = " (95% intervals)" if results.draws else ""
    show(phase_table(results.phases, results.subject, f"Growth per step, by phase{intervals}"))
    _item("λ is the growth if the phase lasted; realised growth is that of the estimated numbers.")
    if results.transitions:
        _long_run(results, results.transitions)
    if results.effects:
        _heading("Drivers")
        for sentence in effect_sentences(results.effects):
            _item(sentence)
    if results.annual:
        _heading("Whole years")
        for sentence in annual_sentences(results.annual):
            _item(sentence)
    _notes("Further cautions", cautions.lesser(results))
    remarks = [note for note in results.notes if note.level == "info"]
    _notes(
        "The model", notes_on(remarks, "model parts")[:1] + notes_on(remarks, "groups", "settings")
    )
    _heading(f"Open {out / 'report.html'}")
    console.print("The tables, the figures and the saved model are beside it.")
