"""Run the life table response experiment (LTRE) between phases."""

from collections.abc import Mapping, Sequence
from typing import Literal

import numpy as np
import pandas as pd

from ipmvole._types import Array
from ipmvole.arguments import whole_number
from ipmvole.errors import InputError, Note
from ipmvole.ipm import PhaseModel
from ipmvole.ipm.graph import Counts
from ipmvole.ipm.life_cycle_model import LifeCycleModel, rate_names
from ipmvole.ipm.solving.checks import undefined
from ipmvole.messages import listing
from ipmvole.perturbation.analysis import LTRE, grid, raise_warnings
from ipmvole.perturbation.choices import Pair, choose_pairs, start_vector
from ipmvole.perturbation.intervals import estimate
from ipmvole.perturbation.request import check_request, with_first_draws
from ipmvole.perturbation.retrospective.composites import check_few, differing, survival_notes
from ipmvole.perturbation.retrospective.decomposition import (
    POOR_FIT,
    Decomposition,
    Groups,
    Term,
    decomposition,
    grouped,
    origins,
    parse_groups,
    parse_interactions,
)
from ipmvole.perturbation.retrospective.draws import Draws, Result
from ipmvole.perturbation.retrospective.responses import (
    ASYMPTOTIC,
    CUSTOM,
    Comparison,
    Key,
    Response,
    composites_of,
    response_names,
)
from ipmvole.perturbation.retrospective.stacks import Batch, Stack
from ipmvole.perturbation.subject import Subject
from ipmvole.workers import single_threaded

_TITLE = "LTRE"
_KEYS = ["before", "after", "response", "horizon"]
_DIFFERENCE = "difference"


def ltre(
    model: LifeCycleModel,
    before: str | None = None,
    after: str | None = None,
    *,
    method: Literal["regression", "shapley", "exact"] = "regression",
    groups: Mapping[str, Sequence[str]] | None = None,
    interactions: Sequence[str] = (),
    horizons: Sequence[int] = (4, 1),
    responses: Mapping[str, Response] | None = None,
    start: Counts | None = None,
    draws: int | None = None,
    jobs: int = 1,
) -> LTRE:
    """Find how much each vital rate contributes to the change in λ and mean mass between phases.

    The composite IPMs take each rate from one phase or the other: 128 for the seven `VitalRates`.
    In a declared life cycle only the rates that differ are mixed, and at most 12 may; the others
    contribute 0. A composite with a negative flow is refused.

    The "asymptotic" responses are λ and the mean mass in the stable distribution. At a horizon of k
    steps they are the k-th root of the change in numbers, and the mean mass after those steps.

    With y(S) the response when the rates in the set S come from `after`, a contribution is:

    - for "regression", the least-squares coefficient of the rate's origin. That is the mean of y(S
      + i) − y(S) over all sets S without the rate i. These nearly add up to the difference if
      `r_squared` is high.
    - for "shapley", the mean of y(S + i) − y(S) over all orders of switching. These add up exactly.
    - for "exact", one for each set T of rates: the sum of y(S) over the subsets S of T, with a
      minus sign where S lacks an odd number of T's rates. These add up exactly too.

    Under "exact", or with `interactions`, the term of one rate is its effect while those that it
    interacts with stay as in `before`. `r_squared` is NaN for Shapley values, and where the
    composites do not differ.

    Args:
        model: a fitted model, a `PhaseModel`, or what `LifeCycle.model` returns.
        before, after: the phases to compare. By default the pairs are the first of these that gives
            any: the model's `transitions`; trough to increase, increase to decline and decline to
            trough; the changes of phase in its `sessions`; each phase to the next.
        method: "regression", "shapley" or "exact".
        groups: rates to switch together, by a name for each group: {"survival": ["Sj", "Sa"]}. A
            group takes the place of its rates in every table, and counts as one of the 12.
        interactions: terms to add to the regression, such as ["Sj:F", "Sa:F"].
        horizons: numbers of steps for transient responses, beside the asymptotic ones.
        responses: further responses by name, each a function from a composite `IPM` to a number. It
            is called for every composite of every draw, and its horizon is shown as "custom".
        start: where transients start; by default, the model's population for `before`. With
            neither, there are only asymptotic rows.
        draws: use only this many of the model's draws; 0 for no intervals.
        jobs: the number of processes for the draws, or -1 for every core.

    Returns:
        An `LTRE`, whose help lists its tables.

    Note:
        The composites are solved by the power method, which takes longer for long-lived organisms
        that grow slowly. λ is proved to a relative error of 10⁻⁹, and in the draws to 10⁻⁷. The
        first call after installing takes some seconds more, to compile that method.

        With 200 draws or more, those of a fitted model may use a coarser mesh and a looser bound,
        if in the first 16 that changes no value by more than 1% of its range. They are corrected by
        that mesh's error at the estimate, which always uses every cell.
    """
    check_request(model, draws, jobs)
    group_of = parse_groups(groups, rate_names(model))
    names, phases = grouped(rate_names(model), group_of), list(model.rates)
    extra = parse_interactions(method, interactions, names)
    comparisons, notes = _plan(
        model, before, after, horizons, responses or {}, start, extra, group_of
    )
    splits = [decomposition(method, names, c.switched, extra) for c in comparisons]
    with single_threaded(), np.errstate(all="ignore"):
        values = [comparison.responses(model) for comparison in comparisons]
        results = list(zip(comparisons, splits, values, strict=True))
        together = Draws(model, results)
    labels = [grid(phase=phases, response=response_names(model))] + [
        pd.DataFrame(
            [(*c.phases, *key, term) for key in by_key for term in (*split.terms, _DIFFERENCE)],
            columns=[*_KEYS, "function"],
        )
        for c, split, by_key in results
    ]
    found = estimate(
        model,
        pd.concat(labels, ignore_index=True)[["phase", *_KEYS, "function"]],
        together.alone,
        point=together.point,
        draws=draws,
        jobs=jobs,
        title=_TITLE,
        any_mesh=start is None and not responses,
        together=together,
        block_size=together.at_once,
    )
    notes += [note for result in results for note in _caveats(model, *result)]
    gaps = found.table[found.table["undefined_draws"] > 0].drop(columns=["estimate", "low", "high"])
    return LTRE(
        title=f"{_TITLE} ({method})",
        **_tables(model, found.table, results),
        undefined_draws=gaps.reset_index(drop=True),
        method=method,
        notes=raise_warnings([*notes, *model.mesh_notes(), *found.notes]),
        draws=found.draws,
        synthetic=model.synthetic,
        subject=Subject.of(model),
    )


def _plan(
    model: LifeCycleModel,
    before: str | None,
    after: str | None,
    horizons: Sequence[int],
    responses: Mapping[str, Response],
    start: Counts | None,
    interactions: list[Term],
    groups: Groups,
) -> tuple[list[Comparison], list[Note]]:
    listed = horizons if pd.api.types.is_list_like(horizons) else [horizons]
    steps = tuple(dict.fromkeys(whole_number("A horizon", k, least=1) for k in listed))
    if not isinstance(responses, Mapping) or not all(
        isinstance(name, str) and name not in response_names(model) and callable(function)
        for name, function in responses.items()
    ):
        raise InputError(
            "responses must be functions of an IPM by name, other than "
            f"{listing(response_names(model))}: "
            '{"adult_share": lambda ipm: ipm.stable_distribution.adults.sum()}.'
        )
    comparisons, notes = [], []
    pairs = choose_pairs(model, before, after)
    for pair, switched in zip(pairs, _switched(model, pairs, interactions, groups), strict=True):
        can_start = start_vector(model, pair[0], start) is not None
        comparisons.append(
            Comparison(pair, switched, steps if can_start else (), start, responses, groups)
        )
        if steps and not can_start:
            message = (
                f'Phase "{pair[0]}" has no starting population, so transitions from it have '
                "asymptotic results only. Give start= for the transient ones."
            )
            notes.append(Note("info", "transients", message))
    return comparisons, notes


def _switched(
    model: LifeCycleModel, pairs: list[Pair], interactions: list[Term], groups: Groups
) -> list[tuple[str, ...]]:
    """Return, for each pair of phases, the rates whose mixtures the result lists.

    The tables of `VitalRates` list all their rates. For another life cycle they list those that
    differ, in the estimate or only in its draws, and those in an interaction that was asked for.
    """
    names = tuple(grouped(rate_names(model), groups))
    if isinstance(model, PhaseModel):
        return [names] * len(pairs)

    def stacks(one: LifeCycleModel) -> dict[str, Stack]:
        return {phase: Batch([one]).stack(phase) for pair in pairs for phase in pair}

    versions, found = with_first_draws(model, stacks), []
    for pair in pairs:
        varied = [differing(one[pair[0]], one[pair[1]], groups) for one in versions]
        wanted = {name for group in (*varied, *interactions) for name in group}
        found.append(tuple(name for name in names if name in wanted) or names[:1])
        check_few(found[-1], *pair)
    return found


def _tables(
    model: LifeCycleModel, found: pd.DataFrame, results: list[Result]
) -> dict[str, pd.DataFrame]:
    of_phases, of_pairs = found[found["phase"].notna()], found[found["phase"].isna()]
    phases = pd.DataFrame({"phase": of_phases["phase"].unique()})
    for name in response_names(model):
        rows = of_phases[of_phases["response"] == name]
        phases[[name, f"{name}_low", f"{name}_high"]] = rows[["estimate", "low", "high"]].to_numpy()

    blocks = [(split, values) for _, split, by_key in results for values in by_key.values()]
    terms = [len(split.terms) for split, _ in blocks]
    is_difference = of_pairs["function"] == _DIFFERENCE
    table = of_pairs.loc[~is_difference, [*_KEYS, "function", "estimate", "low", "high"]]
    table = table.rename(columns={"estimate": "contribution"}).reset_index(drop=True)
    table["r_squared"] = np.repeat([split.r_squared(values) for split, values in blocks], terms)

    totals = of_pairs[is_difference].reset_index(drop=True)
    differences = totals[_KEYS].assign(
        value_before=[values[0] for _, values in blocks],
        value_after=[values[-1] for _, values in blocks],
        difference=totals["estimate"],
        low=totals["low"],
        high=totals["high"],
        explained=np.add.reduceat(table["contribution"].to_numpy(), np.cumsum([0, *terms[:-1]])),
    )
    composites = pd.concat(
        [
            _composite_rows(grouped(rate_names(model), c.groups), c, by_key)
            for c, _, by_key in results
        ],
        ignore_index=True,
    )
    return {"table": table, "phases": phases, "differences": differences, "composites": composites}


def _composite_rows(
    names: Sequence[str], comparison: Comparison, by_key: dict[Key, Array]
) -> pd.DataFrame:
    keys = pd.DataFrame([(*comparison.phases, *key) for key in by_key], columns=_KEYS)
    mixtures = pd.DataFrame(origins(len(comparison.switched)), columns=list(comparison.switched))
    rows = keys.merge(mixtures.reindex(columns=list(names), fill_value=0), how="cross")
    return rows.assign(value=np.concatenate(list(by_key.values())))


def _caveats(
    model: LifeCycleModel, comparison: Comparison, split: Decomposition, by_key: dict[Key, Array]
) -> list[Note]:
    composites = composites_of(model, comparison.phases, comparison.groups)
    transition, trait = '"{}" to "{}"'.format(*comparison.phases), Subject.of(model).name
    notes = survival_notes(composites.most_survival(), transition)
    for (response, horizon), values in by_key.items():
        named = response if trait == "mass" or response != "adult_mass" else f"adult {trait}"
        place = f"{transition}, {named}, horizon {horizon}"
        missing, state = np.isnan(values), model.life_cycle.means.get(response)
        if missing.any():
            if horizon == ASYMPTOTIC:
                first = origins(len(comparison.switched))[missing.argmax()]
                origin = dict(zip(comparison.switched, first, strict=True))
                kernel = composites.kernel([origin.get(name, 0) for name in composites.axes])
                reason = kernel.why_undefined(state)
            else:
                reason = (
                    "it is not a finite number" if horizon == CUSTOM else f"no {state} is alive"
                )
            where = f"in {missing.sum()} of the {missing.size} composites"
            notes.append(undefined(place, f"{where} {reason}"))
        elif (fit := split.r_squared(values)) < POOR_FIT:
            message = (
                f"{place}: R² is {fit:.2f}, so the effect of one function depends much on the "
                'others. Look at the interactions with method="exact".'
            )
            notes.append(Note("info", "interactions", message))
    return notes
