"""The whole job: from a study to a folder of tables, figures, a report and the saved model."""

import warnings
from collections.abc import Callable, Iterable
from dataclasses import asdict, replace
from pathlib import Path

import pandas as pd

from ipmvole.data_schema import Study, settings_to_toml
from ipmvole.data_schema.export import sessions_table
from ipmvole.data_schema.study import SEASONS
from ipmvole.errors import FitError, IpmvoleWarning, Note
from ipmvole.files import protect_inputs, staged_folder, write_csv
from ipmvole.fitting import Model, fit, fit_seasons
from ipmvole.perturbation import LTRE, ltre, vital_rate_table
from ipmvole.progress import stage
from ipmvole.report.figures.files import write_figures
from ipmvole.report.html.page import write_report
from ipmvole.report.run_results import Results
from ipmvole.report.text.cautions import SYNTHETIC

_TABLES = (
    "phases",
    "contributions",
    "differences",
    "vital_rates",
    "model_selection",
    "coefficients",
    "sessions",
    "audit",
    "notes",
)
_SEASONAL_FILES = (
    "contributions_by_season.csv",
    "phases_by_season.csv",
    "model_selection_by_season.csv",
    "figures/contributions_by_season.png",
    "figures/contributions_by_season.pdf",
    *(f"model_{season}.json" for season in SEASONS),
)


def run(
    read: Callable[[], Study],
    out: Path,
    *,
    inputs: Iterable[Path | None] = (),
    draws: int,
    seed: int,
    jobs: int,
) -> Results:
    """Read a study, analyse it, and fill `out`: completely, or not at all.

    Args:
        inputs: the files that `read` opens, none of which may be replaced by a result.
    """
    names = [*(f"{name}.csv" for name in _TABLES), "study.toml", "model.json", "report.html"]
    names += [str(path.relative_to(out)) for path in out.glob("diagnostics/*.csv")]
    protect_inputs(out, [*names, *_SEASONAL_FILES], inputs)
    with staged_folder(out, outdated=_SEASONAL_FILES) as folder:
        with stage("Reading"):
            study = read()
        results = analyse(study, draws=draws, seed=seed, jobs=jobs)
        write_figures(results, folder / "figures")
        with stage("Writing"):
            write_tables(results, folder)
            write_report(results, folder / "figures", folder / "report.html")
    return results


def analyse(study: Study, *, draws: int, seed: int, jobs: int) -> Results:
    if len(study.phases) == 1:
        raise FitError(
            f'Every step has the phase "{study.phases[0]}", so there is nothing to compare. Give '
            "at least two phases, or none to have them derived from the counts."
        )
    with warnings.catch_warnings():
        # Each of these is also a note, and the notes are shown together at the end.
        warnings.simplefilter("ignore", IpmvoleWarning)
        model = fit(study, draws=draws, seed=seed, jobs=jobs)
        result = ltre(model, jobs=jobs)
        seasons, by_season = _by_season(study, model, result, jobs)
        rates = vital_rate_table(model, jobs=jobs)
    notes = tuple(dict.fromkeys([*model.notes, *result.notes]))
    season_notes = tuple(note for note in dict.fromkeys(by_season) if note not in notes)
    return Results(study, model, result, rates, seasons, notes, season_notes)


def _by_season(
    study: Study, model: Model, result: LTRE, jobs: int
) -> tuple[dict[str, tuple[Model, LTRE]], list[Note]]:
    """The same transitions as in `result`, in each season that has both of their phases."""
    if not study.settings.model.by_season:
        return {}, []
    pairs = result.table[["before", "after"]].drop_duplicates().itertuples(index=False, name=None)
    wanted, seasons, notes = list(pairs), {}, list[Note]()
    for season, within in fit_seasons(study, model, jobs=jobs).items():
        notes += within.notes
        if possible := tuple(pair for pair in wanted if set(pair).issubset(within.rates)):
            within = replace(within, transitions=possible)
            seasons[season] = within, ltre(within, jobs=jobs)
            notes += [
                replace(note, message=f"In {season}: {note.message}")
                for note in seasons[season][1].notes
                if note not in result.notes
            ]
        else:
            notes.append(Note("warning", "season", f"No transition has both phases in {season}."))
    return seasons, notes


def write_tables(results: Results, folder: Path) -> None:
    model, study = results.model, results.study
    notes = [
        *([Note("info", "synthetic", SYNTHETIC)] if model.synthetic else []),
        *results.notes,
        *(replace(note, message=f"By season: {note.message}") for note in results.season_notes),
    ]
    tables = {
        "phases": results.phases,
        "contributions": results.ltre.table,
        "differences": results.ltre.differences,
        "vital_rates": results.vital_rates,
        "model_selection": model.selection,
        "coefficients": model.coefficients,
        "sessions": sessions_table(study),
        "audit": study.audit,
        "notes": pd.DataFrame(map(asdict, notes), columns=["level", "topic", "message"]),
        **{f"diagnostics/{name}": table for name, table in model.diagnostics.items()},
    }
    if results.seasons:
        for name, part in (("contributions", "table"), ("phases", "phases")):
            parts = {season: getattr(found, part) for season, (_, found) in results.seasons.items()}
            tables[f"{name}_by_season"] = pd.concat(parts, names=["season"]).reset_index("season")
        tables["model_selection_by_season"] = next(iter(results.seasons.values()))[0].selection
    (folder / "diagnostics").mkdir()
    for name, table in tables.items():
        write_csv(table, folder / f"{name}.csv")
    (folder / "study.toml").write_text(settings_to_toml(model.settings), encoding="utf-8")
    model.save(folder / "model.json")
    for season, (within, _) in results.seasons.items():
        within.save(folder / f"model_{season}.json")
