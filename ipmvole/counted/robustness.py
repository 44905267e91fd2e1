"""This module finds whether the causes of the changes in counted growth survive other defensible
choices.
"""

import warnings
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from ipmvole.counted.growth import WORTH_NAMING, CountedGrowth, counted_growth
from ipmvole.data_schema import Study
from ipmvole.data_schema.sufficiency import with_phases
from ipmvole.errors import UNSOUND, InputError, IpmvoleError, IpmvoleWarning, Note, notes_on
from ipmvole.fitting import Model
from ipmvole.fitting.refitting.refit import refit
from ipmvole.fitting.refitting.variants import Variant, variants_of
from ipmvole.messages import quoted
from ipmvole.perturbation.analysis import Analysis, raise_warnings
from ipmvole.perturbation.choices import Pair
from ipmvole.workers import map_tasks

AS_FITTED = "as fitted"
FITTED, INAPPLICABLE, FAILED = "fitted", "does not apply", "could not be fitted"
_KEYS = ["before", "after", "factor"]
_LEAST_KEPT = 0.5
"""A cause holds in a variant that gives it at least this share of its fitted contribution."""


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Robustness(Analysis):
    """This holds the contributions to counted growth under other choices of model and data.

    Attributes:
        table: `variant`, `before`, `after`, `factor` and `contribution`, which is NaN where a
            variant gives none. The variant "as fitted" is the model itself.
        variants: each `variant`, its `outcome` ("fitted", "does not apply" or "could not be
            fitted"), and a `remark` with the reason, or with the phases that it lacks.
        conclusions: a row for each cause that the model names and each variant that tests it:
            `before`, `after`, `factor`, the `fitted` contribution, the `variant` with its
            `contribution`, and whether the cause `held`.
        fitted: the model's own `counted_growth`, with its intervals.
    """

    variants: pd.DataFrame
    conclusions: pd.DataFrame
    fitted: CountedGrowth


def robustness(study: Study, model: Model, *, jobs: int = 1) -> Robustness:
    """Fit again under other defensible choices, and say which causes of counted growth held.

    Each variant keeps the model's formulas and parts, starts from its estimates, and has no
    intervals. The variants are:

    - "without classes" of catchability, and "without nights", with sessions taken as wholes.
    - "conditional", which is conditioned on first capture, with recruits from the balance.
    - "phases earlier" and "phases later", with every change of phase moved by one step.
    - "first half" and "second half" of the trapped steps. They meet at a change of phase, if there
      is one in the middle third of the study.

    A cause is a factor whose contribution is at least a fifth of the largest of its transition, and
    has an interval that excludes zero. It holds in a variant if it keeps its sign and at least half
    of its size. The halves are different years, so they can differ in truth as well as by chance.

    Args:
        study: the study that `model` was fitted to.
        model: what `fit` or `load_model` returns.
        jobs: the number of processes, or -1 for every core.

    Returns:
        An `Analysis` whose `table` has `variant`, `before`, `after`, `factor` and `contribution`.
        Its `variants` says what became of each variant, and its `conclusions` which causes held in
        which. A variant that does not apply, or could not be fitted, is also named in the notes.

    Raises:
        InputError: The model is of another study, has one phase, or was saved by version 0.1.
    """
    _check(study, model)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", IpmvoleWarning)
        fitted = counted_growth(model, jobs=jobs)
    pairs = list(fitted.differences[_KEYS[:2]].itertuples(index=False, name=None))
    variants = variants_of(with_phases(study), model)
    found = map_tasks(partial(_try, model, pairs), variants, jobs=jobs, label="Fitting variants")
    tables = {AS_FITTED: fitted.table[[*_KEYS, "contribution"]]}
    for variant, (_, _, bars) in zip(variants, found, strict=True):
        tables[variant.name] = fitted.table[_KEYS].merge(bars, how="left", on=_KEYS)
    table = pd.concat(tables, names=["variant"]).reset_index("variant").reset_index(drop=True)
    table = table.astype({**dict.fromkeys(_KEYS, str), "contribution": float})
    outcomes = pd.DataFrame(
        [(variant.name, *one[:2]) for variant, one in zip(variants, found, strict=True)],
        columns=["variant", "outcome", "remark"],
    )
    return Robustness(
        title="Contributions to counted growth under other choices",
        table=table,
        variants=outcomes,
        conclusions=_conclusions(fitted, table),
        fitted=fitted,
        notes=raise_warnings(_notes(outcomes)),
        synthetic=model.synthetic,
        subject=fitted.subject,
    )


def _check(study: Study, model: Model) -> None:
    if not (isinstance(study, Study) and isinstance(model, Model)):
        raise InputError(
            f"robustness takes a Study and a fitted model, not a {type(study).__name__} and a "
            f"{type(model).__name__}. Give what ipmvole.read_study and ipmvole.fit return."
        )
    if len(model.rates) < 2:
        raise InputError(
            "robustness repeats the comparisons of phases, and this model has one phase. Give "
            "phases in a sessions file, or use growth_shares, which needs none."
        )
    study, steps = with_phases(study), model.sessions
    same = (
        dict(study.sources) == dict(model.sources)
        and steps is not None
        and all(
            list(study.sessions[name].fillna("")) == list(steps[name].fillna(""))
            for name in ("session", "caught", "phase")
        )
    )
    if not same:
        raise InputError(
            "The model was fitted to other data, or with other phases. Give the study that it came "
            "from, read with the same settings."
        )


def _try(model: Model, pairs: list[Pair], variant: Variant) -> tuple[str, str, pd.DataFrame]:
    """Return the variant's outcome, its remark, and its contributions to the transitions that it
    has.
    """
    nothing = pd.DataFrame(columns=[*_KEYS, "contribution"])
    if variant.inapplicable:
        return INAPPLICABLE, variant.inapplicable, nothing
    absent = dict.fromkeys(p for pair in pairs for p in pair if p not in variant.study.phases)
    lacking = f"it has no step of {' or '.join(map(quoted, absent))}" if absent else ""
    if not (possible := [pair for pair in pairs if absent.keys().isdisjoint(pair)]):
        return INAPPLICABLE, lacking, nothing
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", IpmvoleWarning)
            again = refit(variant.study, model, **variant.settings)
            bars = pd.concat(counted_growth(again, *pair).table for pair in possible)
    except IpmvoleError as error:
        return FAILED, _first_sentence(str(error)), nothing
    for note in notes_on(again.notes, UNSOUND):
        return FAILED, _first_sentence(note.message), nothing
    return FITTED, lacking, bars[nothing.columns]


def _first_sentence(message: str) -> str:
    """Return the cause of a failure, without the remedy, which is meant for a fit of the user's
    own.
    """
    return message.partition(". ")[0].removesuffix(".")


def _conclusions(fitted: CountedGrowth, table: pd.DataFrame) -> pd.DataFrame:
    bars = fitted.table.rename(columns={"contribution": "fitted"})
    size = bars["fitted"].abs()
    large = size >= WORTH_NAMING * size.groupby([bars["before"], bars["after"]]).transform("max")
    clear = (np.sign(bars["low"]) * np.sign(bars["high"]) > 0) | (not fitted.draws)
    others = table[table["variant"] != AS_FITTED].dropna(subset="contribution")
    rows = bars.loc[large & clear, [*_KEYS, "fitted"]].merge(others, on=_KEYS)
    return rows.assign(held=rows["contribution"] / rows["fitted"] >= _LEAST_KEPT)


def _notes(outcomes: pd.DataFrame) -> list[Note]:
    said = {FITTED: "leaves out some transitions", INAPPLICABLE: INAPPLICABLE, FAILED: FAILED}
    return [
        Note(
            "warning" if outcome == FAILED else "info",
            "robustness",
            f"The variant {quoted(variant)} {said[outcome]}: {remark}.",
        )
        for variant, outcome, remark in outcomes.to_numpy()
        if remark
    ]
