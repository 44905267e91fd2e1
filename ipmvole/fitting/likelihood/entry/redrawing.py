"""This module draws the entries' session effects afresh, given the entries that were caught.

The Normal approximation is poor for a session that had few entries: the captures rule out many,
but not few. Given the animals that entered and were caught, each session's effect has a Poisson
likelihood, so it can be drawn from its exact distribution. That is one step of a Gibbs sampler.
"""

import numpy as np

from ipmvole._types import Array

_GRID = np.linspace(-5, 4, 46)
"""The grid is in SDs of the Normal approximation. The distribution has its longer tail below."""
_NEWTON_ROUNDS = 20


def redraw_effects(
    caught: Array, expected: Array, effects: Array, sd: float, rng: np.random.Generator
) -> Array:
    """Return by step the factor on the expected entries that a new draw of the effect makes.

    Args:
        caught, expected: by step, the entries that were ever caught, and their expected number.
        effects, sd: the session effects that are in `expected`, and the SD of their prior.
    """
    usual = np.maximum(expected * np.exp(-effects), 1e-300)
    # From above the mode, Newton's method comes down without overshooting.
    mode = np.maximum(np.log(np.maximum(caught, 1e-300) / usual), 0).clip(max=30)
    for _ in range(_NEWTON_ROUNDS):
        precision = usual * np.exp(mode) + sd**-2
        mode += (caught - usual * np.exp(mode) - mode / sd**2) / precision
    values = mode[:, None] + _GRID / np.sqrt(precision)[:, None]
    logs = caught[:, None] * values - usual[:, None] * np.exp(values) - (values / sd) ** 2 / 2
    cumulative = np.exp(logs - logs.max(axis=1, keepdims=True)).cumsum(axis=1)
    cell = (cumulative < rng.random((len(mode), 1)) * cumulative[:, -1:]).sum(axis=1)
    within = (_GRID[1] - _GRID[0]) * rng.uniform(-0.5, 0.5, len(mode))
    return np.exp(mode + (_GRID[cell] + within) / np.sqrt(precision) - effects)
