"""This module says which conclusions held under other choices, in sentences and as a table."""

import pandas as pd

from ipmvole.counted.robustness import FAILED, FITTED, INAPPLICABLE, Robustness
from ipmvole.display import Format, Table, tabulate_columns, words
from ipmvole.messages import counted, joined, quoted
from ipmvole.perturbation.subject import Subject
from ipmvole.report.text.wording import capital, decimals_for, factor_name, number


def robustness_sentences(result: Robustness) -> list[str]:
    """Put the results of the variants into words.

    The first says which causes held in all variants. Any others name the exceptions.
    """
    subject, tests = result.subject or Subject(), result.conclusions
    names = result.variants.groupby("outcome")["variant"].agg(list)
    held = tests.groupby(["before", "after", "factor"])["held"].transform("all").astype(bool)
    variants = counted(len(names.get(FITTED, [])), "variant")
    if FITTED not in names:
        sentences = ["No variant could test the conclusions."]
    elif tests.empty:
        sentences = [f"The model names no cause that the {variants} could test."]
    elif held.all():
        sentences = [f"Every cause held in the {variants} fitted: {_causes(tests, subject)}."]
    elif held.any():
        sentences = [
            f"These causes held in the {variants} fitted: {_causes(tests[held], subject)}."
        ]
    else:
        sentences = [f"No cause held throughout the {variants} fitted."]
    for _, rows in tests[~tests["held"]].groupby(["before", "after", "factor"], sort=False):
        digits = decimals_for(rows["fitted"], 2)
        where = joined(
            f"{quoted(variant)} ({number(value, digits, signed=True)})"
            for variant, value in zip(rows["variant"], rows["contribution"], strict=True)
        )
        fitted = number(rows["fitted"].iloc[0], digits, signed=True)
        sentences.append(f"{capital(_causes(rows, subject))} ({fitted}) did not hold in {where}.")
    for outcome, said in ((INAPPLICABLE, "did not apply"), (FAILED, FAILED)):
        if outcome in names:
            noun = "variant" if len(names[outcome]) == 1 else "variants"
            sentences.append(f"The {noun} {joined(map(quoted, names[outcome]))} {said}.")
    return sentences


def _causes(rows: pd.DataFrame, subject: Subject) -> str:
    """Name the causes, as in: fecundity and adult survival from "increase" to "decline"."""
    link = "between {} and {}" if subject.treatments else "from {} to {}"
    return "; ".join(
        joined(factor_name(factor, subject) for factor in _by_size(causes))
        + f" {link.format(*(quoted(str(phase)) for phase in pair))}"
        for pair, causes in rows.groupby(["before", "after"], sort=False)
    )


def _by_size(rows: pd.DataFrame) -> list[str]:
    return list(rows.sort_values("fitted", key=abs, ascending=False)["factor"].unique())


def variant_table(result: Robustness) -> Table:
    columns: dict[str, tuple[str, Format]] = {
        "variant": ("Variant", words),
        "outcome": ("Outcome", words),
        "remark": ("Remark", words),
    }
    return tabulate_columns("", result.variants, columns)
