"""Find which regressions a phase's rates call, and whether they are used beyond their data."""

import re
from collections.abc import Iterable
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ipmvole._types import Array
from ipmvole.arguments import is_number
from ipmvole.errors import InputError, Note
from ipmvole.ipm.functions import (
    MassFunction,
    Rates,
    evaluate_by_age,
    functions_of,
    place_of,
)
from ipmvole.ipm.graph import Graph
from ipmvole.ipm.mesh import Domain, ages_in, mesh_in, midpoints_of
from ipmvole.ipm.regressions.fit import FITS_IN_MEMORY, Fit
from ipmvole.ipm.regressions.rate import Call, Regression, listening

_MOST_BEYOND = 0.05


class Use(NamedTuple):
    """A use is one function of a rate on one mesh.

    For a distribution, `part` is ".mean" or the like.
    """

    name: str
    part: str
    mesh: Domain
    function: MassFunction
    calls: list[Call]


def uses_of(graph: Graph, rates: Rates) -> list[Use]:
    """Evaluate each function of the rates, and record the regressions that it calls."""
    found = []
    for name, mesh in graph.curves(rates) if FITS_IN_MEMORY else ():
        for part, function in functions_of(rates[name]).items():
            # Wrong values are reported where the rate is put to use.
            with listening() as calls, suppress(InputError):
                evaluate_by_age(function, mesh, midpoints_of(mesh_in(mesh)), "number", name)
            found.append(Use(name, part, mesh, function, calls))
    return found


def check_flows(graph: Graph) -> None:
    """Refuse a flow that calls a regression, because draws reach only the rates."""
    for flow in graph.flows:
        with listening() as calls, np.errstate(all="ignore"):
            flow.amount({name: np.full(1, 0.5) for name in flow.uses})
        if calls:
            raise InputError(
                f'{flow} calls the regression "{calls[0].regression.fit.label}", whose uncertainty '
                "would be lost there. Make it a rate, and use that rate's name in the flow."
            )


def regression_notes(graph: Graph, rates: Rates, stable: Array, phase: str | None) -> list[Note]:
    """Return notes on rates that are used beyond their data, or that predict the log of size."""
    notes, numbers, uses = [], graph.split(stable), uses_of(graph, rates)
    for name, part, domain, function, calls in uses:
        if part == ".mean" and isinstance(function, Regression) and _of_logs(function):
            message = (
                f'{place_of(name, phase)}: "{function.fit.label}" predicts the log of size, but '
                "the mesh is of size itself. Use Lognormal(fit.mean, fit.sd), or put log size in "
                "a column of its own and make that the trait."
            )
            notes.append(Note("warning", "trait", message))
        mesh, states = mesh_in(domain), graph.users[name][domain]
        members = np.reshape([numbers[s] for s in states], (len(states) * len(ages_in(domain)), -1))
        members = members.sum(axis=0)
        for regression in dict.fromkeys(call.regression for call in calls):
            sizes = np.hstack(
                [call.sizes.ravel() for call in calls if call.regression is regression]
            )
            place = place_of(graph.describe_rate(name)[0], phase)
            if mesh and not regression.spread and sizes.size % mesh.cells == 0:
                notes += _beyond(regression, sizes.reshape(-1, mesh.cells), members, place)
    # Sizes that came one at a time, through numpy.vectorize, are dealt with already.
    whole = (call._replace(sizes=call.sizes.ravel()) for use in uses for call in use.calls)
    return [*dict.fromkeys(notes), *covariate_notes(whole, phase)]


def _of_logs(regression: Regression) -> bool:
    response, _, terms = regression.fit.label.partition("~")
    log = r"\blog(2|10|1p)?\(\s*"
    return bool(
        re.search(log, response) and re.search(log + re.escape(f"{regression.trait}"), terms)
    )


def _beyond(regression: Regression, sizes: Array, members: Array, place: str) -> list[Note]:
    """Return a note if the regression is used beyond the sizes in its data.

    `sizes` are `[call, cell]`, and differ from the midpoints if the user's function changed them.
    `members` is the stable population, `[cell]`.
    """
    if regression.trait is None:
        return []
    seen = regression.fit.variables[regression.trait]
    outside = ((sizes < seen.low) | (sizes > seen.high)).any(axis=0)
    if not outside.any():
        return []
    share = members[outside].sum() / members.sum() if members.sum() > 0 else np.nan
    low, high = regression.limits
    held = [f"below {low:.4g}"] * bool(sizes.min() < low)
    held += [f"above {high:.4g}"] * bool(sizes.max() > high)
    level = f" It is held level {' and '.join(held)}, where its terms end." if held else ""
    who = f"{share:.1%} of those" if np.isfinite(share) else "an unknown share of those"
    message = (
        f"{place}: fitted to {regression.trait} from {seen.low:.4g} to {seen.high:.4g}, but used "
        f"from {sizes.min():.4g} to {sizes.max():.4g}. In the stable population, {who} that it "
        f"acts on lie beyond the data.{level}"
    )
    return [Note("warning" if share > _MOST_BEYOND else "info", "extrapolation", message)]


def covariate_notes(calls: Iterable[Call], phase: str | None) -> list[Note]:
    """Warn of each predictor, such as density, that is set to a value beyond its data."""
    beyond: dict[tuple[Fit, str], list[float]] = {}
    for regression, sizes, age in calls:
        fit, values = regression.fit, dict(regression.for_age(age).at)
        # What age alone sets is one number for all sizes, although it is given as a function.
        for name, value in values.items() if age is not None else ():
            if callable(value) and np.ndim(single := value(sizes)) == 0:
                values[name] = single
        if regression.trait and not sizes.ndim:
            values[regression.trait] = float(sizes)
        for name, seen in fit.variables.items():
            if is_number(value := values.get(name)) and not seen.low <= value <= seen.high:
                beyond.setdefault((fit, name), []).append(value)
    notes = []
    for (fit, name), found in beyond.items():
        seen = fit.variables[name]
        worst = max(found, key=lambda value: abs(2 * value - seen.low - seen.high))
        message = (
            f'{place_of(name, phase)}: "{fit.label}" was fitted to values from {seen.low:.4g} to '
            f"{seen.high:.4g}, but is used at {worst:.4g}."
        )
        notes.append(Note("warning", "extrapolation", message))
    return notes
