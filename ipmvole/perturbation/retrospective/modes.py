"""What a sequence x, Ax, A²x, ... says of where it is heading, long before it gets there.

Both are Krylov methods. They can be wrong, which costs only time, as `asymptotic` checks every
result.
"""

from collections.abc import Sequence

import numpy as np

from ipmvole._types import Array
from ipmvole.ipm.mesh import summed
from ipmvole.ipm.solving.eigen import UNDERFLOW
from ipmvole.perturbation.retrospective.composites import ByState

_SAMPLED_AGES, _YOUNGEST = 12, 0.3
_SAMPLED_CELLS = 14
_ROUNDING, _EMPTY = 1e-13, 1e-30


def leading_values(sequence: Array) -> Array:
    """A's largest positive eigenvalues, in order, and then zeros: `[value, ...]`.

    They are those of the least-squares map from some members of the sequence, which is
    `[..., age, cell]`, to those that follow them.
    """
    *shape, length, cells = sequence.shape
    size = _SAMPLED_AGES
    ages = np.linspace(_YOUNGEST * length, length - 2, size).astype(int)
    pairs = np.zeros((*shape, 2, size, cells + size))
    seen = pairs[..., :cells]
    seen[...] = sequence[..., [ages, ages + 1], :]
    seen /= summed(seen[..., :1, :, :])[..., None] + UNDERFLOW
    # This weight makes a kernel of growth nearly symmetric, so that its eigenvalues come early.
    seen /= np.sqrt(seen[..., :1, -1:, :] + _EMPTY)
    # What differs between the members by rounding alone gets an eigenvalue of 0.
    pairs[..., 0, :, cells:] = _ROUNDING * np.eye(size)
    upper = np.asarray(np.linalg.qr(pairs.reshape(*shape, 2 * size, -1).mT, "r"))[..., :size, :]
    try:
        values = np.linalg.eigvals(np.linalg.solve(upper[..., :size], upper[..., size:]))
    except np.linalg.LinAlgError:
        return np.zeros((size, *shape))
    real = np.where(values.imag == 0, values.real, 0).clip(min=0)
    return np.moveaxis(-np.sort(-real), -1, 0)


def extrapolated(sequence: Sequence[ByState]) -> ByState:
    """The mixture of these successive populations whose shares would change the least in a step."""
    last, terms = sequence[-1], len(sequence) - 1
    by_state = {state: np.stack([one[state] for one in sequence], axis=-2) for state in last}
    growth = last.total() / sequence[-2].total()
    scales = growth[..., None] ** np.arange(terms, -1.0, -1)  # [..., step]
    sample = np.concatenate(
        [x[..., :: max(1, x.shape[-1] // _SAMPLED_CELLS)] for x in by_state.values()], axis=-1
    )
    sample *= scales[..., None]
    sample += UNDERFLOW
    sample /= sample[..., -1:, :]
    # [..., step, cell]. A change that all cells share is an error in `growth`, and no change.
    changes = np.diff(sample, axis=-2)
    changes -= (summed(changes) / changes.shape[-1])[..., None]
    squares = changes @ changes.mT
    units = 1 / np.sqrt(np.diagonal(squares, axis1=-2, axis2=-1) + _EMPTY**2)[..., None]
    squares = squares * units * units.mT + _ROUNDING / 10 * np.eye(terms)
    try:
        weights = (np.linalg.solve(squares, units) * units).mT
    except np.linalg.LinAlgError:
        return last
    weights *= scales[..., None, 1:] / weights.sum(axis=-1, keepdims=True)
    mixed = {state: (weights @ x[..., 1:, :])[..., 0, :] for state, x in by_state.items()}
    # A cell that is dwindling away, or far from settled, is better left as it is.
    return ByState({s: np.where(x > 0.5 * last[s], x, last[s]) for s, x in mixed.items()})
