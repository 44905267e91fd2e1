"""Make a phase for each year or site that some regressions tell apart."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from ipmvole.errors import InputError
from ipmvole.ipm.functions import Rate
from ipmvole.ipm.regressions.fit import Fit
from ipmvole.ipm.regressions.libraries import fit_of, is_result
from ipmvole.ipm.regressions.rate import rate_of
from ipmvole.messages import listing


def phases_from_regressions(
    rates: Mapping[str, Any],
    by: str,
    *,
    trait: str = "size",
    at: Mapping[str, object] | None = None,
) -> dict[str, dict[str, Rate]]:
    """Make the rates of each year, or of each level of another factor, for `LifeCycle.model`.

    A regression that has the factor, as a category or as the groups of a mixed model, gives each
    phase its own rate. Any other rate is the same in all phases. A year's rates stay together, so
    the correlations between them carry over to the analyses of random environments.

    Args:
        rates: by name, a fit of statsmodels, a rate of any other kind, or a dict with a rate for
            each level.
        by: the column of the factor, such as "year".
        trait, at: as in `from_regression`. Each fit takes those values of `at` that it needs.

    Returns:
        The rates of each phase, whose label is its level as text, in the order of the levels.

    Raises:
        InputError: if no rate has the factor, or if one lacks a level that another has.
    """
    from formulaic.utils.context import capture_context

    if not (isinstance(rates, Mapping) and isinstance(at, Mapping | None)):
        raise InputError('rates and at must be dicts by name, as in {"survival": fit}.')
    namespace = capture_context(1)
    fits = {name: fit_of(rate, namespace) for name, rate in rates.items() if is_result(rate)}
    given = dict(at or {})
    if by in given:
        raise InputError(f'"{by}" makes the phases, so at= cannot set it.')
    if unused := [key for key in given if not any(_keys(fit, key) for fit in fits.values())]:
        raise InputError(f"at sets {listing(unused)}, which none of the regressions has.")
    levels = {name: _levels(fit, by) for name, fit in fits.items()}
    levels |= {name: list(rate) for name, rate in rates.items() if isinstance(rate, Mapping)}

    def rate_at(name: str, level: object) -> Rate:
        rate = rates[name]
        if name not in fits:
            return rate[level] if isinstance(rate, Mapping) else rate
        values = {**given, by: level}
        own = {key: values[column] for column in values for key in _keys(fits[name], column)}
        return rate_of(fits[name], trait, own)

    return {
        _label(level): {name: rate_at(name, level) for name in rates}
        for level in _shared_levels({name: own for name, own in levels.items() if own}, by)
    }


def _keys(fit: Fit, column: str) -> list[str]:
    """Return what `at` calls a column.

    A year can be both a fixed trend and the group of a mixed model.
    """
    known = (*fit.variables, *fit.extras, *fit.groups)
    return [key for key in (column, fit.aliases.get(column)) if key is not None and key in known]


def _levels(fit: Fit, by: str) -> list[object]:
    if (factor := fit.aliases.get(by, by)) in fit.groups:
        return list(fit.groups[factor])
    if fit.mixed and (fit.unreadable is None or by in fit.unreadable):
        raise InputError(
            f'{fit} may have random effects of "{by}", but they cannot be read. Fit it from a '
            f'formula, with groups="{by}" or a term such as "0 + C({by})", and with a fixed effect '
            "for each random slope. To set its random effects to 0, give from_regression(it)."
        )
    return list(fit.variables[by].levels or ()) if by in fit.variables else []


def _shared_levels(levels: Mapping[str, list[object]], by: str) -> list[object]:
    if not levels:
        raise InputError(
            f'No regression has the levels of "{by}". Put C({by}) in a formula, or make it the '
            "groups of a mixed model."
        )
    every = list(dict.fromkeys(level for own in levels.values() for level in own))
    for name, own in levels.items():
        if missing := [level for level in every if level not in own]:
            raise InputError(
                f'"{name}" has no "{by}" {listing(missing)}, which other rates have. Leave those '
                "rows out of every fit, or give this rate as a dict with a value for each level."
            )
    return sorted(every, key=lambda level: (isinstance(level, str), level))


def _label(level: object) -> str:
    """Return a level as text: "2004" for 2004.0, and a date without its time of midnight."""
    if isinstance(level, float) and level.is_integer():
        return str(int(level))
    return str(level).removesuffix(" 00:00:00") if isinstance(level, pd.Timestamp) else str(level)
