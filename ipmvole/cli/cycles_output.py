"""Print and write the results of the `ipmvole cycles` commands."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial
from inspect import signature
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import pandas as pd

from ipmvole._version import __version__
from ipmvole.cli.console import printable, say, show, working
from ipmvole.cycles.series.descriptors import LABELS, summarise
from ipmvole.cycles.sweeps import MEDIANS, table_of_medians
from ipmvole.display import tabulate
from ipmvole.files import staged_folder, write_csv

if TYPE_CHECKING:
    from ipmvole.cycles import Counts, Experiment, Screening, Simulation, Sweep
    from ipmvole.cycles.model import Model

Result = TypeVar("Result")

_TABLES = (
    *("census", "kills", "descriptors", "summary", "runs", "trajectory", "kill_rates"),
    *("parameters", "experiment", "morris"),
)
_FIGURES = (
    *("trajectory", "kill_rates", "predators", "series", "descriptors"),
    *("sweep", "patterns", "morris"),
)
_MOST_DRAWN = 12


def _both_formats(stems: Any) -> list[str]:
    return [f"figures/{stem}.{suffix}" for stem in stems for suffix in ("png", "pdf")]


def deliver(
    compute: Callable[[], Result],
    present: Callable[[Result, Path], None],
    out: Path,
    scheduler: str | None,
) -> None:
    """Compute with progress bars, then replace all files of an earlier simulation together."""
    earlier = [f"{name}.csv" for name in _TABLES] + _both_formats(_FIGURES)
    with staged_folder(out, outdated=earlier) as folder:
        with working(scheduler):
            result = compute()
        present(result, folder)
    say(f"Results are in {out}")


def _show(frame: pd.DataFrame, title: str) -> None:
    show(tabulate(frame, title, digits=3))


def _show_descriptors(table: pd.DataFrame, by: str) -> None:
    """Print each series' descriptors and notes, or their spread where there are several runs."""
    for name, rows in table.groupby(by, sort=False):
        if rows.run.nunique() > 1:
            shown = summarise(rows, []).rename(columns={"low": "5%", "high": "95%"})
            shown = shown[["descriptor", "median", "5%", "95%", "runs", "unit"]]
        else:
            shown = rows[["descriptor", "value", "unit"]]
        _show(shown.assign(descriptor=shown.descriptor.map(LABELS)), str(name))
        if rows.run.nunique() == 1:
            for note, noted in rows[rows.note != ""].groupby("note", sort=False):
                names = dict.fromkeys(LABELS[x].partition(",")[0] for x in noted.descriptor)
                say(f"{', '.join(names)}: {note}")
        elif noted_runs := rows.run[rows.note != ""].nunique():
            say(f"{noted_runs} of the runs have notes, which --out saves in descriptors.csv.")


def _show_outcomes(runs: pd.DataFrame) -> None:
    for outcome, rows in runs[runs.outcome != "completed"].groupby("outcome"):
        example = f" The first of them: {rows.note.iloc[0]}" if "note" in rows else ""
        say(f"{str(outcome).capitalize()}: {len(rows)} of {len(runs)} runs.{example}")


def _write(folder: Path, result: Any, tables: Mapping[str, pd.DataFrame], *settings: str) -> None:
    """Write the tables, and the parameters and settings that are needed to make them again."""
    model = result.model
    made = {"model": model.name, "ipmvole": __version__, "seed": result.seed}
    made |= {name: getattr(result, name) for name in settings}
    own = model.table()
    own = own[~own.parameter.isin(getattr(result, "parameters", ()))]
    record = pd.DataFrame({"parameter": list(made), "value": list(made.values())})
    for name, table in {**tables, "parameters": pd.concat([record, own])}.items():
        write_csv(table, folder / f"{name}.csv")


def _draw(folder: Path, stem: str, plot: str, *arguments: Any, **options: Any) -> str:
    """Save a figure, and return the letters that no font has."""
    from ipmvole.report import cycle_plots
    from ipmvole.report.figures.saving import save_plot

    function = getattr(cycle_plots, plot)
    keyword = "ax" if "ax" in signature(function).parameters else "axes"
    return save_plot(folder / "figures" / stem, partial(function, *arguments, **options), keyword)


def parameters(model: Model) -> None:
    table = model.table().drop(columns="value")
    table["default"] = [f"{x:g}" if isinstance(x, float) else x for x in table.default]
    _show(table, f"{model.name}: {model.source}")


def description(
    counts: Counts, out: Path | None, offset: float | None, max_lag: int | None
) -> None:
    table = counts.describe(offset=offset, max_lag=max_lag)
    for note in counts.notes:
        say(("Warning: " if note.level == "warning" else "") + note.message)
    _show_descriptors(table, "series")
    if out is None:
        return
    from ipmvole.report.figures.saving import warn_of_boxes

    numbers, missing = range(1, _MOST_DRAWN + 1), list[str]()
    stems = [f"{kind}-{number}" for kind in ("series", "descriptors") for number in numbers]
    first_run = counts.series[counts.series.columns[0][0]]
    with staged_folder(out, outdated=_both_formats(stems)) as folder:
        write_csv(
            table if table.run.any() else table.drop(columns="run"), folder / "descriptors.csv"
        )
        options = {"steps_per_year": counts.steps_per_year, "offset": offset, "max_lag": max_lag}
        for number, (name, values) in zip(numbers, first_run.items(), strict=False):
            named = {"label": printable(str(name))[:60], **options}
            missing += [
                _draw(
                    folder, f"series-{number}", "plot_series", values, start=counts.start, **named
                ),
                _draw(folder, f"descriptors-{number}", "plot_descriptors", values, **named),
            ]
    warn_of_boxes(missing)
    drawn = min(first_run.shape[1], _MOST_DRAWN)
    some = f", with figures of the first {drawn} series" if drawn < counts.series.shape[1] else ""
    say(f"Results are in {out}{some}")


def simulation(result: Simulation, folder: Path) -> None:
    model = result.model
    names = ("census", "kills", "descriptors", "summary", "runs", "trajectory", "kill_rates")
    _write(folder, result, {name: getattr(result, name) for name in names}, "years", "first_year")
    if result.trajectory.time.nunique() > 1:
        _draw(folder, "trajectory", "plot_trajectory", result)
        if len(result.kill_rates):
            _draw(folder, "kill_rates", "plot_kill_rates", result)
        if not result.trajectory.species.isin(model.prey).all():
            _draw(folder, "predators", "plot_predators", result)
    census = result.census
    census = census[(census.run == 1) & (census.species == model.prey[0])]
    if len(census):
        label = f"Simulated {model.prey[0]}s (per ha)"
        _draw(folder, "series", "plot_series", census.density, start=result.first_year, label=label)
        _draw(folder, "descriptors", "plot_descriptors", census.density.to_numpy(), label=label)
    say(f"{model.name}, simulated: years {result.first_year} to {result.years}.")
    _show_outcomes(result.runs)
    if len(result.runs) > 1 and not model.stochastic:
        say("The runs are identical. To vary their starts, add --set start_spread=2.")
    if result.descriptors.value.notna().any():
        _show_descriptors(result.descriptors, "species")
    elif result.census.empty:
        say("census.csv has no rows. trajectory.csv follows the first run to its end.")


def sweep(result: Sweep, folder: Path) -> None:
    tables = {"descriptors": result.descriptors, "summary": result.summary, "runs": result.runs}
    _write(folder, result, tables, "years", "first_year")
    if len(result.parameters) <= 2:
        _draw(folder, "sweep", "plot_sweep", result)
    _show(table_of_medians(result), MEDIANS)
    _show_outcomes(result.runs)


def experiment(result: Experiment, folder: Path) -> None:
    tables = {"experiment": result.table, "runs": result.runs, "census": result.census}
    _write(folder, result, tables, "max_lag")
    _draw(folder, "patterns", "plot_patterns", result)
    headlines = {
        "stationary": "kept %",
        "density_mean": "mean /ha",
        "period_none": "no cycle %",
        "period_3_to_5": "3-5 years %",
        "amplitude_median": "max/min",
        "growth_sd": "growth SD",
    }
    table = result.table.set_index("metric").drop(columns="unit").loc[list(headlines)]
    _show(
        table.rename(index=headlines).T.reset_index(names="version"),
        "Stationary runs: mean density, periods, median amplitude",
    )
    _show_outcomes(result.runs)


def screening(result: Screening, folder: Path) -> None:
    _write(folder, result, {"morris": result.table, "runs": result.runs})
    _draw(folder, "morris", "plot_screening", result)
    leaders = result.table.groupby("output", sort=False).head(5)
    _show(leaders.drop(columns=["unit", "mu"]), "The five largest effects on each output")
    say("Single runs are noisy: ranks whose margins overlap may change with the seed.")
    _show_outcomes(result.runs)
