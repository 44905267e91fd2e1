"""`ipmvole run` and `ipmvole demo`."""

import textwrap
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ipmvole.cli.console import (
    Jobs,
    Scheduler,
    Seed,
    console,
    plain_errors,
    printable,
    show,
    working,
)
from ipmvole.cli.records import Exports

if TYPE_CHECKING:
    from ipmvole.data_schema import Study
    from ipmvole.report.run_results import Results

_WIDEST = 100
Out = Annotated[Path, typer.Option(help="Folder for the results.")]
Draws = Annotated[int, typer.Option(min=0, help="Draws for intervals; 0 for estimates only.")]


def run(
    captures: Exports,
    out: Out,
    config: Annotated[Path | None, typer.Option(help="Settings file (TOML).")] = None,
    sessions: Annotated[
        Path | None, typer.Option(help="Sessions file: trapping, phases, covariates.")
    ] = None,
    draws: Draws = 1000,
    seed: Seed = 1,
    jobs: Jobs = 1,
    scheduler: Scheduler = None,
) -> None:
    """Fit vital rates by phase, and split each phase transition into their contributions."""

    def read() -> "Study":
        from ipmvole.data_schema import read_study

        return read_study(captures, config=config, sessions=sessions)

    _analyse(read, [*captures, config, sessions], out, draws, seed, jobs, scheduler)


def demo(
    out: Out = Path("ipmvole-demo"),
    draws: Draws = 1000,
    seed: Seed = 1,
    jobs: Jobs = 1,
    scheduler: Scheduler = None,
) -> None:
    """Analyse a synthetic prairie vole study."""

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
    jobs: int,
    scheduler: str | None,
) -> None:
    from ipmvole import pipeline

    with plain_errors(), working(scheduler):
        results = pipeline.run(read, out, inputs=inputs, draws=draws, seed=seed, jobs=jobs)
    _summarise(results, out)


def _heading(text: str) -> None:
    console.print(f"\n{printable(text)}", style="bold", soft_wrap=True)


def _item(text: str) -> None:
    width = min(console.width, _WIDEST)
    lines = textwrap.wrap(printable(text), max(width, 40) - 4, break_on_hyphens=False)
    console.print("  - " + "\n    ".join(lines), soft_wrap=True)


def _summarise(results: "Results", out: Path) -> None:
    from ipmvole.messages import counted
    from ipmvole.report.text import cautions
    from ipmvole.report.text.findings import findings
    from ipmvole.report.text.methods import study_sentence
    from ipmvole.report.text.tables import phase_table

    _heading(f"Analysed {study_sentence(results.study)}")
    if results.model.synthetic:
        console.print(cautions.SYNTHETIC, soft_wrap=True)
    caveats = [f"Warning: {note.message}" for note in cautions.warnings_in(results.notes)]
    if caveats := caveats + cautions.cautions(results):
        _heading("Read the results with this in mind")
    for caveat in caveats:
        _item(caveat)

    intervals = " (95% intervals)" if results.ltre.draws else ""
    show(phase_table(results.phases, f"Growth per step, by phase{intervals}"))
    _item("λ is the growth if the phase lasted; realised growth is what was counted.")

    for finding in findings(results.ltre):
        _heading(finding.title)
        for text in finding.asymptotic.values():
            _item(text)
    if results.model.settings.model.by_season:
        _heading("By season")
        for note in cautions.warnings_in(results.season_notes):
            _item(f"Warning: {note.message}")
        _item(f"The report repeats these comparisons in {counted(len(results.seasons), 'season')}.")
    _heading(f"Open {out / 'report.html'}")
    console.print("The tables, the figures and the saved model are beside it.")
