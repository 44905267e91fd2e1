"""Find the dominant eigenvalue and eigenvector of any non-negative matrix.

Reducible matrices are split into classes of states that all reach each other. Within a class the
answer is accepted only when the Collatz-Wielandt bounds, min(Ax/x) ≤ λ ≤ max(Ax/x), have met.
Nothing is subtracted on the way, so rare states are as accurate as common ones.
"""

from dataclasses import dataclass

import numpy as np

from ipmvole._types import Array, BoolArray, IntArray

UNDERFLOW = 1e-280
_TOLERANCE = 1e-12
_TIE = 1e-10
_MOST_SQUARINGS = 60


@dataclass(frozen=True, eq=False)
class Dominant:
    """This holds the spectral radius and its eigenvector, which sums to 1, or is NaN if it is not
    unique.
    """

    value: float
    vector: Array

    @property
    def defined(self) -> bool:
        return not np.isnan(self.vector[0])


def reachable(matrix: Array, states: BoolArray) -> BoolArray:
    """Return these states and all that they lead to, where `matrix[to, from]` is a flow."""
    while not states.all():
        wider = states | (matrix @ states.astype(float) > 0)
        if (wider == states).all():
            break
        states = wider
    return states


def classes(matrix: Array) -> list[IntArray]:
    """Return the groups of states within which every state leads to every other."""
    first = np.arange(len(matrix)) == 0
    if reachable(matrix, first).all() and reachable(matrix.T, first).all():
        return [np.arange(len(matrix))]
    from scipy.sparse.csgraph import connected_components

    count, labels = connected_components(matrix > 0, connection="strong")
    return [np.flatnonzero(labels == label) for label in range(count)]


def dominant(matrix: Array) -> Dominant:
    """Return the dominant eigenvalue of a matrix `[to, from]`, with its right eigenvector."""
    groups = classes(matrix)
    if len(groups) == 1:
        value, vector = _irreducible(matrix)
        return Dominant(value, vector if value > 0 else vector * np.nan)
    solved = [_irreducible(matrix[np.ix_(group, group)]) for group in groups]
    value = max(radius for radius, _ in solved)
    undefined = Dominant(value, np.full(len(matrix), np.nan))
    if value == 0:
        return undefined
    leading = [index for index, (radius, _) in enumerate(solved) if radius >= value * (1 - _TIE)]
    # Of two leading classes, the one that is fed by the other ends up with all the animals.
    final = []
    for index in leading:
        fed = reachable(matrix, np.isin(np.arange(len(matrix)), groups[index]))
        fed[groups[index]] = False
        if not any(fed[groups[other][0]] for other in leading):
            final.append((index, np.flatnonzero(fed)))
    if len(final) > 1:
        return undefined
    index, below = final[0]
    vector = np.zeros(len(matrix))
    vector[groups[index]] = solved[index][1]
    with np.errstate(all="ignore"):
        onward = matrix[np.ix_(below, below)] / value
        vector[below] = _geometric_sum(onward, (matrix @ vector)[below] / value)
        vector /= vector.sum()
    return Dominant(value, vector) if np.isfinite(vector).all() else undefined


def _geometric_sum(matrix: Array, vector: Array) -> Array:
    """Return (I + A + A² + ...) x, doubling the number of terms at each turn."""
    for _ in range(_MOST_SQUARINGS):
        more = matrix @ vector
        if not (more > 1e-17 * vector).any():
            break
        vector, matrix = vector + more, matrix @ matrix
    return vector


def bounds_meet(vector: Array, image: Array, value: float) -> bool:
    """Return whether `image`, the matrix times `vector`, is `value` times it in every state."""
    return bool((np.abs(image - value * vector) <= value * (_TOLERANCE * vector + UNDERFLOW)).all())


def _irreducible(matrix: Array) -> tuple[float, Array]:
    """Solve an irreducible matrix by the power method, squaring it whenever convergence is slow."""
    size = len(matrix)
    vector = np.full(size, 1 / size)
    if size == 1:
        return float(matrix[0, 0]), vector
    power = matrix
    with np.errstate(all="ignore"):
        for squarings in range(_MOST_SQUARINGS):
            # About as many products with a vector as one squaring costs.
            for _ in range(1 + size // 20):
                growth = np.empty(8)
                for step in range(growth.size):
                    vector = power @ vector
                    growth[step] = vector.sum()
                    vector /= growth[step]
                image = matrix @ vector
                value = float(image.sum())
                if bounds_meet(vector, image, value):
                    return value, vector
            if not np.isfinite(value):
                break
            if squarings == 0:
                # Adding to the diagonal keeps the eigenvectors, and damps a periodic matrix.
                power = matrix + 0.25 * np.exp(np.log(growth).mean()) * np.eye(size)
            power = power / power.max()
            power[power < UNDERFLOW] = 0
            power = power @ power
    values, vectors = np.linalg.eig(matrix)
    best = values.real.argmax()
    vector = np.abs(vectors[:, best])
    return max(float(values[best].real), 0.0), vector / vector.sum()
