"""This module does the whole job: from a study to a folder of tables, figures, a report and the
saved model.
"""

import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from ipmvole.counted.delay import recruitment_delay, why_no_delay
from ipmvole.counted.drivers.effects import effects
from ipmvole.counted.growth import counted_growth
from ipmvole.counted.hindcasts import delayed_effects, hindcast
from ipmvole.counted.mass import mass_change
from ipmvole.counted.numbers import abundance
from ipmvole.counted.robustness import robustness
from ipmvole.counted.shares import growth_shares, why_no_shares
from ipmvole.counted.years.annual import against_annual_growth, annual_growth
from ipmvole.data_schema import Study, settings_to_toml
from ipmvole.data_schema.export import sessions_table
from ipmvole.data_schema.study import SEASONS
from ipmvole.data_schema.sufficiency import with_phases
from ipmvole.errors import IpmvoleWarning, Note
from ipmvole.files import protect_inputs, staged_folder, write_csv
from ipmvole.fitting import Model, fit, fit_seasons
from ipmvole.perturbation import LTRE, ltre, sensitivity, vital_rate_table
from ipmvole.perturbation.overview import overview
from ipmvole.progress import stage
from ipmvole.report.figures.files import drawing_figures
from ipmvole.report.html.page import draft_report, write_report
from ipmvole.report.run_results import OnePhase, Results, Transitions
from ipmvole.report.text.cautions import SYNTHETIC
from ipmvole.workers import started

_TABLES = (
    "abundance",
    "phases",
    "counted_phases",
    "mass_change",
    "hindcast",
    "session_rates",
    "vital_rates",
    "model_selection",
    "coefficients",
    "sessions",
    "audit",
    "notes",
)
_OCCASIONAL = (
    "growth_shares",
    "robustness",
    "annual_growth",
    "effects",
    "counted_growth",
    "delayed_effects",
    "contributions",
    "contributions_by_season",
)
_OCCASIONAL_FILES = (
    *(f"{name}.csv" for name in _OCCASIONAL),
    *(f"figures/{name}.{kind}" for name in _OCCASIONAL for kind in ("png", "pdf")),
    "counted_differences.csv",
    "annual_contributions.csv",
    "driver_shares.csv",
    "recruitment_delay.csv",
    "diagnostics/groups.csv",
    "diagnostics/new_animals.csv",
    "diagnostics/survival_check.csv",
    "differences.csv",
    "sensitivities.csv",
    "phases_by_season.csv",
    "model_selection_by_season.csv",
    *(f"model_{season}.json" for season in SEASONS),
)
"""Whether a run writes these depends on its number of phases, and on its settings."""


def run(
    read: Callable[[], Study],
    out: Path,
    *,
    inputs: Iterable[Path | None] = (),
    draws: int,
    seed: int,
    jobs: int,
    variants: bool = False,
) -> Results:
    """Read a study, analyse it, and fill `out`: completely, or not at all.

    Args:
        inputs: the files that `read` opens, none of which may be replaced by a result.
        variants: also check the robustness of the findings.
    """
    names = [*(f"{name}.csv" for name in _TABLES), "study.toml", "model.json", "report.html"]
    names += [str(path.relative_to(out)) for path in out.glob("diagnostics/*.csv")]
    protect_inputs(out, [*names, *_OCCASIONAL_FILES], inputs)
    with staged_folder(out, outdated=_OCCASIONAL_FILES) as folder:
        with stage("Reading"):
            study = read()
        results = analyse(study, draws=draws, seed=seed, jobs=jobs)
        if variants:
            results = with_robustness(results, jobs)
        with drawing_figures(results, folder / "figures", jobs):
            write_tables(results, folder)
            draft = draft_report(results)
        with stage("Writing"):
            write_report(draft, folder / "figures", folder / "report.html")
    return results


def analyse(study: Study, *, draws: int, seed: int, jobs: int) -> Results:
    study, transitions, one_phase, by_season = with_phases(study), None, None, list[Note]()
    with _quiet():
        model = fit(study, draws=draws, seed=seed, jobs=jobs)
        short, absent = _short_analyses(model)
        # Workers do the short analyses whole, while this process prepares the long ones.
        with started(partial(_of, model), short, jobs=jobs, label="Explaining the counts") as tasks:
            result = ltre(model, jobs=jobs) if len(study.phases) > 1 else None
            done = dict(zip(short, tasks, strict=True))
        if result:
            seasons, by_season = _by_season(study, model, result, jobs)
            transitions = Transitions(done[counted_growth], result, done[delayed_effects], seasons)
            phases, found = result.phases, [*result.notes, *transitions.counted.notes]
        else:
            one_phase, phases, found = _one_phase(model, jobs)
    for analysis in (
        mass_change,
        hindcast,
        growth_shares,
        annual_growth,
        effects,
        recruitment_delay,
    ):
        found += done[analysis].notes if analysis in done else ()
    notes = tuple(dict.fromkeys([*model.notes, *found, *absent]))
    realised = model.diagnostics["population_growth"][["phase", "realised_growth"]]
    return Results(
        study=study,
        model=model,
        phases=phases.merge(realised, on="phase"),
        vital_rates=done[vital_rate_table],
        abundance=done[abundance],
        mass=done[mass_change],
        hindcast=done[hindcast],
        shares=done.get(growth_shares),
        annual=done.get(annual_growth),
        effects=done.get(effects),
        delay=done.get(recruitment_delay),
        transitions=transitions,
        one_phase=one_phase,
        notes=notes,
        season_notes=tuple(note for note in dict.fromkeys(by_season) if note not in notes),
    )


def with_robustness(results: Results, jobs: int) -> Results:
    if not results.transitions:
        message = "--robustness repeats the comparisons of phases, so one phase leaves it unused."
        return replace(results, notes=(*results.notes, Note("warning", "robustness", message)))
    with _quiet():
        found = robustness(results.study, results.model, jobs=jobs)
    return replace(results, robustness=found, notes=(*results.notes, *found.notes))


@contextmanager
def _quiet() -> Iterator[None]:
    """Each of our warnings is also a note, and the notes are shown together at the end."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", IpmvoleWarning)
        yield


def _of(model: Model, analysis: Callable[[Model], Any]) -> Any:
    with _quiet():
        return analysis(model)


def _short_analyses(model: Model) -> tuple[list[Callable[..., Any]], list[Note]]:
    """Return the short analyses that the model allows, and notes on why others are absent."""
    short: list[Callable[..., Any]] = [hindcast, mass_change, vital_rate_table, abundance]
    short += [delayed_effects, counted_growth] if len(model.rates) > 1 else []
    short += [effects] if model.drivers else []
    if model.settings.select.sex != "male" and not why_no_delay(model):
        short.append(recruitment_delay)
    absent = []
    if reason := against_annual_growth(model):
        absent.append(Note("info", "time", f"There is no λ per year. {reason}"))
    else:
        short.append(annual_growth)
    if reason := why_no_shares(model):
        absent.append(Note("info", "counted growth", reason))
    else:
        short.append(growth_shares)
    return short, absent


def _one_phase(model: Model, jobs: int) -> tuple[OnePhase, pd.DataFrame, list[Note]]:
    """Return the analyses of the only phase, its row of the table of phases, and their notes."""
    (phase,) = model.rates
    found = OnePhase(overview(model, phase, jobs=jobs), sensitivity(model, jobs=jobs))
    values = found.overview.table.set_index("quantity")
    ends = {"": "estimate", "_low": "low", "_high": "high"}
    row = {q + end: values[name][q] for q in ("lambda", "adult_mass") for end, name in ends.items()}
    notes = [*found.overview.notes, *found.sensitivity.notes]
    if model.settings.model.by_season:
        message = "model.by_season compares phases within seasons, so one phase leaves it unused."
        notes.append(Note("warning", "season", message))
    return found, pd.DataFrame([{"phase": phase, **row}]), notes


def _by_season(
    study: Study, model: Model, result: LTRE, jobs: int
) -> tuple[dict[str, tuple[Model, LTRE]], list[Note]]:
    """Return the same transitions as in `result`, in each season that has both of their phases."""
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
        "abundance": results.abundance.table,
        "phases": results.phases,
        "counted_phases": results.mass.phases,
        "mass_change": results.mass.table,
        "hindcast": results.hindcast.table,
        "vital_rates": results.vital_rates,
        "model_selection": model.selection,
        "coefficients": model.coefficients,
        "sessions": sessions_table(study),
        "audit": study.audit,
        "notes": pd.DataFrame(map(asdict, notes), columns=["level", "topic", "message"]),
        **{f"diagnostics/{name}": table for name, table in model.diagnostics.items()},
    }
    if model.session_rates is not None:
        tables["session_rates"] = model.session_rates
    if results.annual:
        tables["annual_growth"] = results.annual.table
        if len(results.annual.contributions):
            tables["annual_contributions"] = results.annual.contributions
    if results.effects:
        tables["effects"] = results.effects.table
        tables["driver_shares"] = results.effects.shares
    if results.delay:
        tables["recruitment_delay"] = results.delay.table
    if results.robustness:
        tables["robustness"] = results.robustness.table
    if results.shares:
        tables["growth_shares"] = results.shares.table
    if compared := results.transitions:
        tables["counted_growth"] = compared.counted.table
        tables["counted_differences"] = compared.counted.differences
        tables["delayed_effects"] = compared.delayed.table
        tables["contributions"] = compared.ltre.table
        tables["differences"] = compared.ltre.differences
    if results.one_phase:
        tables["sensitivities"] = results.one_phase.sensitivity.table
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
