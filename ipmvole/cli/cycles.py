"""This module has the command `ipmvole cycles`: describe abundance series, and simulate models of
rodent cycles.
"""

from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

from ipmvole.cli.console import Jobs, Scheduler, Seed, plain_errors

app = typer.Typer(
    no_args_is_help=True, help="Describe population cycles, and simulate models of them."
)

Name = Annotated[
    str,
    typer.Argument(
        metavar="MODEL", help="shared-predation, gilg, turchin-hanski, lss or root-vole."
    ),
]
Out = Annotated[Path, typer.Option(metavar="DIR", help="Folder for the tables and figures.")]
Changes = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="NAME=VALUE", help="Change a parameter. May be repeated."),
]
Runs = Annotated[int, typer.Option(help="Runs of each model, version or combination.")]
Years = Annotated[int | None, typer.Option(help="Years to simulate: 150, or 35 for root-vole.")]
FirstYear = Annotated[int | None, typer.Option(help="First year analysed: 50, or 6 for root-vole.")]


def _only_if_ambiguous(what: str) -> Any:
    return typer.Option(help=what, rich_help_panel="If the file is ambiguous")


@app.command()
def describe(
    file: Annotated[Path, typer.Argument(help="A table with a row per census: CSV or .xlsx.")],
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Also write files here.")] = None,
    time: Annotated[str | None, typer.Option(help="Column of years, dates or steps.")] = None,
    column: Annotated[
        list[str] | None, typer.Option(help="Column of abundances. May be repeated.")
    ] = None,
    by: Annotated[
        list[str] | None, typer.Option(help="Column that tells series apart. May be repeated.")
    ] = None,
    steps_per_year: Annotated[
        float | None, typer.Option(help="1 for yearly censuses, 12 for monthly ones.")
    ] = None,
    offset: Annotated[float | None, typer.Option(help="Added before taking logarithms.")] = None,
    max_lag: Annotated[int | None, typer.Option(help="Longest lag, in steps.")] = None,
    decimal: Annotated[str | None, _only_if_ambiguous('Decimal mark: "." or ",".')] = None,
    date_order: Annotated[
        str | None, _only_if_ambiguous("day-first, month-first or year-first.")
    ] = None,
    sheet: Annotated[str | None, _only_if_ambiguous("Sheet of a workbook.")] = None,
    encoding: Annotated[str | None, _only_if_ambiguous("Encoding, such as cp1252.")] = None,
    delimiter: Annotated[str | None, _only_if_ambiguous("Character between cells.")] = None,
) -> None:
    """Describe the period, amplitude, symmetry, growth and synchrony of the series in a count
    table.
    """
    from ipmvole.cli import cycles_output
    from ipmvole.cycles import read_counts
    from ipmvole.files import protect_inputs

    with plain_errors():
        if out is not None:
            protect_inputs(out, ["descriptors.csv"], [file])
        hints: dict[str, Any] = {"decimal": decimal, "date_order": date_order}
        counts = read_counts(
            file,
            time=time,
            columns=column or (),
            by=by or (),
            steps_per_year=steps_per_year,
            sheet=sheet,
            encoding=encoding,
            delimiter=delimiter,
            **hints,
        )
        cycles_output.description(counts, out, offset, max_lag)


@app.command()
def parameters(name: Name) -> None:
    """List a model's parameters, with their defaults and units."""
    from ipmvole.cli import cycles_output
    from ipmvole.cycles.catalogue import build_model

    with plain_errors():
        cycles_output.parameters(build_model(name, []))


@app.command()
def simulate(
    name: Name,
    out: Out,
    runs: Runs = 1,
    seed: Seed = 0,
    changes: Changes = None,
    version: Annotated[
        str | None, typer.Option(help="Version of root-vole, such as pred+disp.")
    ] = None,
    years: Years = None,
    first_year: FirstYear = None,
    jobs: Jobs = -1,
    scheduler: Scheduler = None,
) -> None:
    """Run a model, and write its censuses, kills, descriptors and figures.

    Files: census, kills, descriptors, summary, runs, trajectory, kill_rates and parameters.csv.
    """
    from ipmvole import cycles
    from ipmvole.cli import cycles_output
    from ipmvole.cycles.catalogue import build_model

    with plain_errors():
        model = build_model(name, changes or [], version)
        compute = partial(
            cycles.simulate,
            model,
            runs=runs,
            years=years,
            first_year=first_year,
            seed=seed,
            jobs=jobs,
        )
        cycles_output.deliver(compute, cycles_output.simulation, out, scheduler)


@app.command()
def sweep(
    name: Name,
    out: Out,
    vary: Annotated[
        list[str],
        typer.Option(metavar="NAME=A,B,C", help="A parameter and its values. May be repeated."),
    ],
    runs: Runs = 1,
    seed: Seed = 0,
    changes: Changes = None,
    years: Years = None,
    first_year: FirstYear = None,
    jobs: Jobs = -1,
    scheduler: Scheduler = None,
) -> None:
    """Describe a model's cycles at every combination of some parameters' values.

    Files: descriptors, summary, runs and parameters.csv, and a figure of one or two parameters.
    """
    from ipmvole import cycles
    from ipmvole.cli import cycles_output
    from ipmvole.cycles.catalogue import build_model, read_values

    with plain_errors():
        model = build_model(name, changes or [])
        values = read_values(model, vary, changes or [])
        compute = partial(
            cycles.sweep,
            model,
            values,
            runs=runs,
            years=years,
            first_year=first_year,
            seed=seed,
            jobs=jobs,
        )
        cycles_output.deliver(compute, cycles_output.sweep, out, scheduler)


@app.command()
def grid(
    out: Out,
    runs: Runs = 20,
    seed: Seed = 0,
    changes: Changes = None,
    jobs: Jobs = -1,
    scheduler: Scheduler = None,
) -> None:
    """Run the 5 by 5 grid of the stoat's preferences in the shared-predation model."""
    from ipmvole import cycles
    from ipmvole.cli import cycles_output
    from ipmvole.cycles.catalogue import read_changes

    with plain_errors():
        model = cycles.SharedPredation(**read_changes(cycles.SharedPredation, changes or []))
        compute = partial(cycles.preference_grid, model, runs=runs, seed=seed, jobs=jobs)
        cycles_output.deliver(compute, cycles_output.sweep, out, scheduler)


@app.command()
def experiment(
    out: Out,
    runs: Runs = 1000,
    seed: Seed = 0,
    changes: Changes = None,
    version: Annotated[
        list[str] | None, typer.Option(help="A version to run, instead of all. May be repeated.")
    ] = None,
    max_lag: Annotated[int, typer.Option(help="Longest lag at which to seek a period.")] = 5,
    jobs: Jobs = -1,
    scheduler: Scheduler = None,
) -> None:
    """Compare the root vole model's seven versions with the field's patterns.

    Files: experiment, runs, census and parameters.csv, and the figure of patterns.
    """
    from ipmvole import cycles
    from ipmvole.cli import cycles_output
    from ipmvole.cycles.catalogue import read_changes

    with plain_errors():
        model = cycles.RootVole(**read_changes(cycles.RootVole, changes or []))
        chosen: dict[str, Any] = {"versions": version} if version else {}
        compute = partial(
            cycles.factorial_experiment,
            model,
            runs=runs,
            max_lag=max_lag,
            seed=seed,
            jobs=jobs,
            **chosen,
        )
        cycles_output.deliver(compute, cycles_output.experiment, out, scheduler)


@app.command()
def morris(
    out: Out,
    trajectories: Annotated[int, typer.Option(help="Trajectories, of 23 runs each.")] = 50,
    seed: Seed = 0,
    changes: Changes = None,
    jobs: Jobs = -1,
    scheduler: Scheduler = None,
) -> None:
    """Screen the root vole model's 22 parameters by Morris's method.

    Files: morris, runs and parameters.csv, and a figure.
    """
    from ipmvole import cycles
    from ipmvole.cli import cycles_output
    from ipmvole.cycles.catalogue import read_changes

    with plain_errors():
        model = cycles.RootVole(**read_changes(cycles.RootVole, changes or []))
        compute = partial(
            cycles.morris_screening, model, trajectories=trajectories, seed=seed, jobs=jobs
        )
        cycles_output.deliver(compute, cycles_output.screening, out, scheduler)
