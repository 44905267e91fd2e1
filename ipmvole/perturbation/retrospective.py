"""The life table response experiment (LTRE) between phases."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Literal

import numpy as np
import pandas as pd

from ipmvole._types import Array
from ipmvole.arguments import whole_number
from ipmvole.errors import InputError, Note
from ipmvole.ipm import PhaseModel, Population
from ipmvole.ipm.phase_model import kernel_of
from ipmvole.perturbation import asymptotic
from ipmvole.perturbation.choices import choose_pairs, start_vector
from ipmvole.perturbation.composites import AXES
from ipmvole.perturbation.decomposition import LABELS, ORIGINS, Decomposition, decomposition
from ipmvole.perturbation.intervals import check_request, estimate
from ipmvole.perturbation.responses import ASYMPTOTIC, CUSTOM, RESPONSES, Comparison, Key, Response
from ipmvole.perturbation.results import LTRE, grid, raise_warnings, undefined
from ipmvole.workers import single_threaded

_TITLE = "LTRE"
_KEYS = ["before", "after", "response", "horizon"]
_DIFFERENCE = "difference"
_POOR_FIT = 0.9


def ltre(
    model: PhaseModel,
    before: str | None = None,
    after: str | None = None,
    *,
    method: Literal["regression", "shapley", "exact"] = "regression",
    interactions: Sequence[str] = (),
    horizons: Sequence[int] = (4, 1),
    responses: Mapping[str, Response] | None = None,
    start: Population | None = None,
    draws: int | None = None,
    jobs: int = 1,
) -> LTRE:
    """How much each vital rate contributes to the change in λ and adult mass between phases.

    The 128 composite IPMs take each of the seven functions from one phase or the other.

    Args:
        before, after: the phases to compare; by default, the model's usual transitions.
        method: "regression" on the origin of each function; "shapley" values, which add up to the
            difference; or the "exact" 127 main effects and interactions, which do too.
        interactions: terms to add to the regression, such as ["Sj:F", "Sa:F"].
        horizons: numbers of steps for transient responses, beside the asymptotic ones.
        responses: further responses by name, each a function from a composite `IPM` to a number.
        start: where transients start; by default, the model's population for `before`.
        draws: use only this many of the model's draws; 0 for no intervals.
        jobs: the number of processes for the draws, or -1 for every core.
    """
    check_request(model, draws, jobs)
    split = decomposition(method, interactions)
    comparisons, notes = _plan(model, before, after, horizons, responses or {}, start)
    with single_threaded(), np.errstate(all="ignore"):
        values = [comparison.responses(model) for comparison in comparisons]
        for_draws = [_for_draws(model, comparison) for comparison in comparisons]
    phases = list(model.rates)
    labels = [grid(phase=phases, response=RESPONSES)] + [
        pd.DataFrame(
            [(*c.phases, *key, term) for key in c.wanted() for term in (*split.terms, _DIFFERENCE)],
            columns=[*_KEYS, "function"],
        )
        for c in comparisons
    ]
    found = estimate(
        model,
        pd.concat(labels, ignore_index=True)[["phase", *_KEYS, "function"]],
        partial(_measure, for_draws, phases, split),
        point=_flatten(model, comparisons, values, phases, split),
        draws=draws,
        jobs=jobs,
        title=_TITLE,
    )
    responses_of: dict[tuple[str, ...], Array] = {
        (*comparison.phases, *key): composites
        for comparison, by_key in zip(comparisons, values, strict=True)
        for key, composites in by_key.items()
    }
    for comparison, by_key in zip(comparisons, values, strict=True):
        notes += _caveats(model, comparison, by_key, split)
    gaps = found.table[found.table["undefined_draws"] > 0].drop(columns=["estimate", "low", "high"])
    return LTRE(
        title=f"{_TITLE} ({method})",
        **_tables(found.table, responses_of, split),
        undefined_draws=gaps.reset_index(drop=True),
        method=method,
        notes=raise_warnings([*notes, *model.mesh_notes(), *found.notes]),
        draws=found.draws,
        synthetic=model.synthetic,
    )


def _plan(
    model: PhaseModel,
    before: str | None,
    after: str | None,
    horizons: Sequence[int],
    responses: Mapping[str, Response],
    start: Population | None,
) -> tuple[list[Comparison], list[Note]]:
    listed = horizons if pd.api.types.is_list_like(horizons) else [horizons]
    steps = tuple(dict.fromkeys(whole_number("A horizon", k, least=1) for k in listed))
    if not isinstance(responses, Mapping) or not all(
        isinstance(name, str) and name not in RESPONSES and callable(function)
        for name, function in responses.items()
    ):
        raise InputError(
            'responses must be functions of an IPM by name, other than "lambda" and "adult_mass": '
            '{"adult_share": lambda ipm: ipm.stable_distribution.adults.sum()}.'
        )
    comparisons, notes = [], []
    pairs = choose_pairs(model, before, after)
    for pair in pairs:
        can_start = start_vector(model, pair[0], start) is not None
        comparisons.append(Comparison(pair, steps if can_start else (), start, responses))
        if steps and not can_start:
            message = (
                f'Phase "{pair[0]}" has no starting population, so transitions from it have '
                "asymptotic results only. Give start= for the transient ones."
            )
            notes.append(Note("info", "transients", message))
    return comparisons, notes


def _for_draws(model: PhaseModel, comparison: Comparison) -> Comparison:
    """Draws need about as many steps as the estimate; a few spare ones cost less than a retry."""
    tolerance = asymptotic.DRAW_TOLERANCE
    steps = asymptotic.solve(comparison.composites(model), tolerance=tolerance).steps
    return replace(comparison, steps=steps + steps // 4, tolerance=tolerance)


def _measure(
    comparisons: list[Comparison],
    phases: list[str],
    split: Decomposition,
    model: PhaseModel,
    _: object,
) -> Array:
    return _flatten(model, comparisons, [c.responses(model) for c in comparisons], phases, split)


def _flatten(
    model: PhaseModel,
    comparisons: list[Comparison],
    values: list[dict[Key, Array]],
    phases: list[str],
    split: Decomposition,
) -> Array:
    """The responses of each phase; then, per transition and key, contributions and difference."""
    of_phase, parts = {}, []
    for comparison, by_key in zip(comparisons, values, strict=True):
        for end in (0, -1):
            of_phase[comparison.phases[end]] = [by_key[name, ASYMPTOTIC][end] for name in RESPONSES]
        for composites in by_key.values():
            parts += [split.contributions(composites), composites[-1:] - composites[0]]
    for phase in set(phases) - set(of_phase):
        kernel = kernel_of(model, phase)
        of_phase[phase] = [kernel.stable.value, kernel.adult_mass]
    return np.concatenate([*(of_phase[phase] for phase in phases), *parts])


def _tables(
    found: pd.DataFrame, responses_of: dict[tuple[str, ...], Array], split: Decomposition
) -> dict[str, pd.DataFrame]:
    of_phases, of_pairs = found[found["phase"].notna()], found[found["phase"].isna()]
    phases = pd.DataFrame({"phase": of_phases["phase"].unique()})
    for name in RESPONSES:
        rows = of_phases[of_phases["response"] == name]
        phases[[name, f"{name}_low", f"{name}_high"]] = rows[["estimate", "low", "high"]].to_numpy()

    values, terms = np.array(list(responses_of.values())), len(split.terms)
    is_difference = of_pairs["function"] == _DIFFERENCE
    table = of_pairs.loc[~is_difference, [*_KEYS, "function", "estimate", "low", "high"]]
    table = table.rename(columns={"estimate": "contribution"}).reset_index(drop=True)
    table["r_squared"] = np.repeat([split.r_squared(row) for row in values], terms)

    totals = of_pairs[is_difference].reset_index(drop=True)
    differences = totals[_KEYS].assign(
        value_before=values[:, 0],
        value_after=values[:, -1],
        difference=totals["estimate"],
        low=totals["low"],
        high=totals["high"],
        explained=table["contribution"].to_numpy().reshape(-1, terms).sum(axis=1),
    )
    composites = totals[_KEYS].merge(pd.DataFrame(ORIGINS, columns=LABELS), how="cross")
    composites["value"] = values.ravel()
    return {"table": table, "phases": phases, "differences": differences, "composites": composites}


def _caveats(
    model: PhaseModel, comparison: Comparison, by_key: dict[Key, Array], split: Decomposition
) -> list[Note]:
    notes = []
    for (response, horizon), values in by_key.items():
        place = '"{}" to "{}", {}, horizon {}'.format(*comparison.phases, response, horizon)
        missing = np.isnan(values)
        if missing.any():
            origins = ORIGINS[missing.argmax()]
            if horizon == ASYMPTOTIC:
                index = [origins[LABELS.index(label)] for label in AXES]
                reason = comparison.composites(model).kernel(index).why_undefined()
            else:
                reason = "it is not a finite number" if horizon == CUSTOM else "no adult is alive"
            notes.append(undefined(place, f"in {missing.sum()} of the 128 composites {reason}"))
        elif (fit := split.r_squared(values)) < _POOR_FIT:
            message = (
                f"{place}: R² is {fit:.2f}, so the effect of one function depends much on the "
                'others. Look at the interactions with method="exact".'
            )
            notes.append(Note("info", "interactions", message))
    return notes
