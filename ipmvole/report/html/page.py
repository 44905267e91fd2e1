"""This module writes report.html: one file that needs nothing else, not even a network.

It has no script and no outside link. The answer comes first: abundance, and for each transition the
change in counted growth and what made it. A study without clear cycles opens with the shares of the
variation in growth instead. The analysis of λ follows, then the lesser cautions, the other figures
and tables, the audit in brief, a methods paragraph and the settings.
"""

import base64
from collections.abc import Callable
from functools import partial
from pathlib import Path

from jinja2 import Environment, PackageLoader, StrictUndefined

from ipmvole.counted.robustness import Robustness
from ipmvole.counted.shares import GrowthShares
from ipmvole.data_schema import settings_to_toml
from ipmvole.errors import notes_on
from ipmvole.ipm.life_cycle_model import rate_names
from ipmvole.perturbation.subject import Subject
from ipmvole.report.run_results import OnePhase, Results, Transitions
from ipmvole.report.text import answer, cautions, methods, tables
from ipmvole.report.text.drivers import effect_sentences
from ipmvole.report.text.findings import findings
from ipmvole.report.text.robustness import robustness_sentences, variant_table
from ipmvole.report.text.shares import share_sentences, share_table
from ipmvole.report.text.wording import IN_WORDS, capital, correction, topic_name
from ipmvole.report.text.years import annual_sentences


def _embedded(image: Path) -> dict[str, object]:
    content = image.read_bytes()
    # A PNG states its width in these bytes. Showing it smaller keeps it sharp on fine screens.
    pixels = int.from_bytes(content[16:20], "big")
    return {"data": base64.b64encode(content).decode(), "width": round(0.6 * pixels)}


def _compared(found: Transitions, subject: Subject) -> dict[str, object]:
    return {
        "answers": list(zip(answer.answers(found), findings(found.ltre), strict=True)),
        "counted": tables.counted_table(found.counted, subject),
        "contributions": tables.contribution_tables(found.ltre),
        "delayed": answer.delayed_sentence(found.delayed, subject),
    }


def _lone(results: Results, found: OnePhase) -> dict[str, object]:
    return {
        "answer": answer.one_phase_answer(results, found.overview),
        "elasticities": tables.elasticity_table(found.overview),
    }


def _shares(results: Results, found: GrowthShares) -> dict[str, object]:
    return {
        "lead": answer.shares_lead(results),
        "paragraphs": share_sentences(found),
        "table": share_table(found),
    }


def _robustness(found: Robustness) -> dict[str, object]:
    return {"paragraph": " ".join(robustness_sentences(found)), "variants": variant_table(found)}


def write_report(draft: Callable[..., str], figures: Path, path: Path) -> None:
    """Write the HTML report, with the `figures` in the folder that `drawing_figures` filled."""
    images = {image.stem: _embedded(image) for image in figures.glob("*.png")}
    path.write_text(draft(images=images), encoding="utf-8")


def draft_report(results: Results) -> Callable[..., str]:
    """Return all of the page but its figures, which may still be in the making."""
    environment = Environment(
        loader=PackageLoader("ipmvole.report.html"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["capital"] = capital
    study, model, subject = results.study, results.model, results.subject
    environment.filters["topic_name"] = partial(topic_name, subject=subject)
    rates = rate_names(model)
    settings = settings_to_toml(model.settings).splitlines()
    return partial(
        environment.get_template("report.html").render,
        model=model,
        subject=subject,
        size=subject.name,
        sizes=subject.plural,
        has_maturation="M" in rates,
        rate_count=IN_WORDS[len(rates)],
        combinations=2 ** len(rates),
        corrected=correction(study),
        several_sites=len(study.sites) > 1,
        by_site=study.phases_by_site,
        groups=notes_on(model.notes, "groups") if subject.groups else [],
        one_sex=study.selected_share < 1,
        draws=results.draws,
        synthetic=cautions.SYNTHETIC if model.synthetic else "",
        study=methods.study_sentence(study),
        decisive=cautions.decisive(results),
        lesser=cautions.lesser(results),
        compared=results.transitions and _compared(results.transitions, subject),
        lone=results.one_phase and _lone(results, results.one_phase),
        shares=results.shares and _shares(results, results.shares),
        robustness=results.robustness and _robustness(results.robustness),
        annual=annual_sentences(results.annual) if results.annual else [],
        drivers=effect_sentences(results.effects) if results.effects else [],
        delay=results.delay.notes[-1].message if results.delay else "",
        whole_year=answer.whole_year_answer(results),
        abundance=answer.abundance_sentence(results.abundance),
        joint=model.settings.model.recruitment == "joint",
        hindcast=answer.hindcast_sentence(results.hindcast),
        masses=answer.mass_sentences(results.mass, subject),
        phases=tables.phase_table(results.phases, subject),
        parts=tables.parts_table(model),
        fluctuations=tables.fluctuation_table(study),
        seasons={season: findings(result) for season, (_, result) in results.seasons.items()},
        season_phases=tables.season_table(results) if results.seasons else None,
        season_warnings=cautions.warnings_in(results.season_notes),
        season_remarks=[
            note for note in results.season_notes if note.level == "info" and note.topic != "season"
        ],
        selection=tables.selection_tables(model),
        diagnostics=tables.diagnostic_tables(model),
        data=tables.data_tables(study),
        assumptions=[note for note in results.notes if note.level == "info"],
        methods=methods.methods(results),
        references=methods.references(results),
        settings="\n".join(line for line in settings if not line.startswith("#")).strip(),
    )
