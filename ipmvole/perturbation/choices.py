"""Settle which phases, transitions and starting populations an analysis is about."""

from collections.abc import Sequence
from itertools import pairwise

import pandas as pd

from ipmvole._types import Array
from ipmvole.errors import InputError
from ipmvole.ipm.functions import place_of
from ipmvole.ipm.graph import Counts
from ipmvole.ipm.life_cycle_model import LifeCycleModel, check_phase

Pair = tuple[str, str]
_CYCLE = (("trough", "increase"), ("increase", "decline"), ("decline", "trough"))


def choose_phases(model: LifeCycleModel, phases: str | Sequence[str] | None) -> list[str]:
    if phases is None:
        return list(model.rates)
    return list(dict.fromkeys(_checked(model, [phases] if isinstance(phases, str) else phases)))


def _checked(model: LifeCycleModel, phases: Sequence[str], place: str = "phases") -> list[str]:
    if isinstance(phases, str) or not pd.api.types.is_list_like(phases) or not list(phases):
        raise InputError(f"{place} is {phases!r:.60}. Give a list of one or more phase labels.")
    for phase in phases:
        check_phase(model, phase, place)
    return [str(phase) for phase in phases]


def choose_sequence(model: LifeCycleModel, sequence: Sequence[str] | None) -> list[str]:
    """Return the phase of each step: as given, or as observed."""
    if sequence is not None:
        return _checked(model, sequence, "sequence")
    if model.sessions is None:
        raise InputError(
            "The model has no observed sessions. Give the phase of each step, such as "
            f"sequence={list(model.rates)!r}."
        )
    if model.sessions["phase"].isna().any():
        raise InputError(
            "The sites differ in phase, so no one sequence was observed. Give the phase of each "
            f"step, such as sequence={list(model.rates)!r}."
        )
    return _checked(model, list(model.sessions["phase"]), "sessions")


def choose_pairs(model: LifeCycleModel, before: str | None, after: str | None) -> list[Pair]:
    if before is None and after is None:
        pairs = default_pairs(model)
    elif before is None or after is None:
        raise InputError("Name both phases, before and after; or neither, for the usual pairs.")
    else:
        check_phase(model, before, "before")
        check_phase(model, after, "after")
        pairs = [(before, after)]
    for first, second in pairs:
        if first == second:
            raise InputError(f'Cannot compare phase "{first}" with itself. Name two phases.')
    return pairs


def default_pairs(model: LifeCycleModel) -> list[Pair]:
    if len(model.rates) < 2:
        raise InputError(
            f'The model has one phase, "{next(iter(model.rates))}", and an LTRE compares two. '
            "Give it at least two phases, such as sites or years, or use sensitivity() on this one."
        )
    observed = [] if model.sessions is None else list(model.sessions["phase"])
    candidates = (
        model.transitions or (),
        _CYCLE,
        pairwise(p for p in observed if p in model.rates),
    )
    for listed in candidates:
        pairs = [(a, b) for a, b in listed if a != b and a in model.rates and b in model.rates]
        if pairs:
            return list(dict.fromkeys(pairs))
    return list(pairwise(model.rates))


def start_vector(model: LifeCycleModel, phase: str, given: Counts | None) -> Array | None:
    """Return the population that transients from this phase start with, or None if it is empty."""
    start = model.start.get(phase) if given is None else given
    if start is None:
        return None
    vector = model.life_cycle.vector(start, place_of("start", phase if given is None else None))
    if given is not None and not vector.any():
        members = " or ".join(map(model.life_cycle.members, model.life_cycle.states))
        raise InputError(f"start has no individuals. Give some {members}.")
    return vector if vector.any() else None
