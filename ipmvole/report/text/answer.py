"""This module says in a few sentences what made the counted numbers and masses change."""

import math
from dataclasses import dataclass

import pandas as pd

from ipmvole.counted.hindcasts import NO_ENTRIES, Hindcast
from ipmvole.counted.mass import MassChange
from ipmvole.counted.numbers import Abundance
from ipmvole.errors import notes_on
from ipmvole.messages import joined, quoted
from ipmvole.perturbation import Analysis
from ipmvole.perturbation.retrospective.responses import ASYMPTOTIC
from ipmvole.perturbation.subject import Subject
from ipmvole.report.run_results import Results, Transitions
from ipmvole.report.text.findings import (
    causes,
    excludes_zero,
    in_each,
    transition_title,
    with_fecundity_remark,
)
from ipmvole.report.text.wording import (
    RATES,
    decimals_for,
    factor_name,
    number,
    size_decimals,
    span,
)
from ipmvole.report.text.years import annual_sentences

_APART, _APART_SHARE = 0.05, 0.2
"""Changes in λ and in counted growth differ if apart by this much, and this share of either."""
_MOST_NAMED = 3


@dataclass(frozen=True)
class Answer:
    """This holds one transition: the counted change with its causes, and why λ's differs, if it
    does.
    """

    title: str
    counted: str
    contrast: str


def answers(found: Transitions) -> list[Answer]:
    counted, keys = found.counted, ["before", "after"]
    subject = found.ltre.subject or Subject()
    bars = dict(list(counted.table.groupby(keys, sort=False)))
    long_run = found.ltre.differences.query(f"response == 'lambda' and horizon == '{ASYMPTOTIC}'")
    lambdas, answered = long_run.set_index(keys)["difference"].to_dict(), []
    for _, total in counted.differences.iterrows():
        pair = total["before"], total["after"]
        parts = bars[pair].set_index("factor")
        text = _counted(total, parts, counted.draws > 0, subject)
        contrast = _contrast(total["difference"], lambdas[pair], parts["contribution"], subject)
        answered.append(Answer(transition_title(*pair, subject), text, contrast))
    return answered


def shares_lead(results: Results) -> bool:
    """Say whether the shares of the variation in growth come first, as the phases explain little.

    That is so with one phase, with phases that abundance contradicts, and where no change in growth
    between phases can be told from zero. Treatments are compared whatever the outcome.
    """
    if results.shares is None or results.transitions is None or results.subject.treatments:
        return results.shares is not None and results.transitions is None
    changes = results.transitions.counted.differences
    unclear = results.draws > 0 and not excludes_zero(changes["low"], changes["high"]).any()
    return unclear or any(note.level == "warning" for note in notes_on(results.notes, "phases"))


def _counted(total: pd.Series, bars: pd.DataFrame, has_draws: bool, subject: Subject) -> str:
    values = bars["contribution"]
    digits = min(decimals_for(values, 2), 3)
    before, after = (number(total[name], digits) for name in ("value_before", "value_after"))
    change = number(total["difference"], digits, signed=True)
    if interval := span(total["low"], total["high"], digits, signed=True):
        change += f" (95% interval {interval})"
    clear = not has_draws or excludes_zero(total["low"], total["high"])
    verb = "went" if not clear else "rose" if total["difference"] > 0 else "fell"
    text = f"Counted growth {verb} from {before} to {after} a step, a change of {change}"
    if subject.treatments:
        text = (
            f"Counted growth a step was {in_each(total, before, after)}, a difference of {change}"
        )
    text += "." if clear else " that cannot be told from zero."

    def name(factor: str) -> str:
        return f"{factor_name(factor, subject)} ({number(values[factor], digits, signed=True)})"

    direction = math.copysign(1, total["difference"])
    why = causes(bars, name, has_draws, direction, past=True)
    if subject.groups and excludes_zero(*bars.loc["stages", ["low", "high"]]):
        why += (
            " Where the young of one group can join another, the group that survives worse holds "
            "more juveniles, which shows as the mix of stages. λ compares the rates alone."
        )
    if subject.part_of_year:
        why += f" Counted growth includes the breaks; the rates rest on {subject.part_of_year}."
    return f"{text} {with_fecundity_remark(why, subject)}"


def _contrast(counted: float, long_run: float, parts: pd.Series, subject: Subject) -> str:
    gap = counted - long_run
    if not abs(gap) > max(_APART, _APART_SHARE * max(abs(counted), abs(long_run))):
        return ""
    reasons = {
        "leaves out adult immigrants": parts["I"],
        f"is for an average session and a settled mix of stages and {subject.plural}, not for the "
        "animals that were there": gap - parts["I"] - parts["unexplained"],
        "leaves out the unexplained part": parts["unexplained"],
    }
    named = [
        f"{reason} ({number(size, 2, signed=True)})"
        for reason, size in sorted(reasons.items(), key=lambda item: -abs(item[1]))
        if abs(size) >= 0.005
    ]
    return (
        f"Counted growth {'differed' if subject.treatments else 'changed'} by "
        f"{number(counted, 2, signed=True)}, and {subject.in_months('λ')} by "
        f"{number(long_run, 2, signed=True)}. They differ because λ {', and '.join(named)}."
    )


def one_phase_answer(results: Results, overview: Analysis) -> str:
    rows, subject = overview.table.set_index("quantity"), results.subject
    growth = results.mass.phases.filter(like="realised_growth").iloc[0]
    rate = rows[["estimate", "low", "high"]].iloc[0]

    def stated(value: float, low: float, high: float) -> str:
        interval = span(low, high, 2)
        return number(value, 2) + (f" (95% interval {interval})" if interval else "")

    text = (
        f"The study has one phase, so there are no transitions to explain. Counted growth was "
        f"{stated(*growth)} a step, and {subject.in_months('λ')}, which leaves out adult "
        f"immigrants, is {stated(*rate)}."
    )
    largest = rows["estimate"].reindex(list(RATES)).dropna().sort_values(key=abs, ascending=False)
    named = [
        f"{factor_name(str(rate), subject)} ({number(value, 2)})"
        for rate, value in largest[:_MOST_NAMED].items()
    ]
    text += f" The largest elasticities of λ are to {joined(named)}." if named else ""
    return with_fecundity_remark(text, subject)


def whole_year_answer(results: Results) -> str:
    """Return λ per year, which belongs among the findings where λ per step is of part of
    the year.
    """
    if results.annual is None or not results.subject.part_of_year:
        return ""
    growth, *rest = annual_sentences(results.annual)
    return " ".join([growth, *rest[len(results.annual.differences) :]])


def abundance_sentence(result: Abundance) -> str:
    steps = result.table[result.table["trapped"]].dropna(subset="estimate")
    mean, known, caught = steps[["estimate", "minimum_alive", "caught"]].mean()
    return (
        f"The estimated number of residents averaged {mean:,.0f} over the trapped steps, and ran "
        f"from {steps['estimate'].min():,.0f} to {steps['estimate'].max():,.0f}. On average "
        f"{known:,.0f} animals were known alive, and {caught:,.0f} were caught."
    )


def hindcast_sentence(result: Hindcast) -> str:
    subject, animals = result.subject or Subject(), "animals"
    if subject.tagged_from is not None:
        animals += f" of {subject.tagged_from:g}{subject.suffix} and more"
    text = (
        f"Run through the study with its immigrants, the model averages {result.mean:,.0f} "
        f"{animals}, against an estimated abundance of {result.counted_mean:,.0f}. It is within a "
        f"factor of 2 of the estimate at {result.within_factor_2:.0%} of the steps"
    )
    if not math.isnan(result.correlation):
        text += f", and the correlation of their logs is {result.correlation:.2f}"
    if result.table["restart"].iloc[:-1].all():
        text += ". It restarts from the estimate at every step, and so looks only one step ahead"
    return f"{text}."


def delayed_sentence(result: Analysis, subject: Subject) -> str:
    rows = result.table.query("quantity == 'amplitude'").set_index("rate")
    if notes_on(result.notes, NO_ENTRIES):
        rows = rows.drop("I")
    shares = (rows["estimate"] / rows["hindcast"]).sort_values()
    clear = excludes_zero(rows["low"], rows["high"]) | (not result.draws)
    damping = shares[clear[shares.index] & (shares <= -0.05)][:_MOST_NAMED]
    if damping.empty:
        return "No single rate, held at its mean, clearly damps the hindcast by 5% or more."
    named = [
        f"by {-share:.0%} with {factor_name(str(rate), subject)}" for rate, share in damping.items()
    ]
    named[0] += " held at its mean"
    return with_fecundity_remark(f"The hindcast's amplitude falls {joined(named)}.", subject)


def mass_sentences(result: MassChange, subject: Subject) -> list[str]:
    """Return a paragraph for each phase."""
    bars, sentences = dict(list(result.table.groupby("phase"))), []
    unit, places = subject.suffix, size_decimals(result.phases["adult_mass"])
    for phase in result.phases.to_dict("records"):
        parts = bars[phase["phase"]].set_index("factor")
        digits = min(decimals_for(parts["contribution"], 1), places + 2)
        names = {
            factor: f"{factor_name(str(factor), subject)} "
            f"({number(value, digits, signed=True)}{unit})"
            for factor, value in parts["contribution"].items()
        }
        mean = number(phase["adult_mass"], places)
        text = (
            f"In {quoted(phase['phase'])} adults averaged {mean}{unit}, and that changed by "
            f"{number(phase['change'], digits, signed=True)}{unit} a step."
        )
        if parts["contribution"].notna().all():
            why = causes(parts, names.__getitem__, result.draws > 0, phase["change"], past=True)
        else:
            why = "Too few animals were measured to split that up in full."
        sentences.append(f"{text} {why}")
    return sentences
