"""A made-up plant with a seed bank and two meshes, declared and also written as a plain matrix."""

import numpy as np
from scipy.special import expit
from scipy.stats import norm

from ipmvole.ipm import LifeCycle, Mesh, Normal, Reproduce, Survive

SMALL, LARGE = Mesh(-2, 4, 12), Mesh(0, 12, 16)
STATES = {"seed": None, "rosette": SMALL, "adult": LARGE}
FLOWS = [
    Survive("seed", "seed", lambda r: r.viable * (1 - r.sprout)),
    Survive("seed", "rosette", lambda r: r.viable * r.sprout, size="seedling"),
    Survive("rosette", "rosette", lambda r: r.survival * (1 - r.bolt), size="growth"),
    Survive("rosette", "adult", lambda r: r.survival * r.bolt, size="shoot"),
    Survive("adult", "adult", lambda r: r.survival, size="growth"),
    Reproduce("adult", "seed", lambda r: r.seeds * 0.75),
    Reproduce("adult", "rosette", lambda r: r.seeds * 0.25 * r.sprout, size="seedling"),
]
PLANT = LifeCycle(STATES, FLOWS)
WET = {
    "viable": 0.6,
    "sprout": 0.3,
    "seedling": Normal(0.5, 0.7),
    "survival": lambda z: expit(-0.5 + 0.25 * z),
    "growth": Normal(lambda z: 0.7 + 0.6 * z + 0.02 * z**2, 0.6),
    "bolt": lambda z: expit(z - 1.5),
    "shoot": Normal(lambda z: 4.5 + 0.8 * z, lambda z: 1 + 0.05 * z),
    "seeds": lambda z: np.exp(0.5 + 0.3 * z),
}
DRY = WET | {
    "sprout": 0.1,
    "survival": lambda z: expit(-0.9 + 0.3 * z),
    "shoot": Normal(lambda z: 4 + 0.8 * z, 1.1),
    "seeds": lambda z: np.exp(0.2 + 0.25 * z),
}
DIFFERING = ["sprout", "survival", "shoot", "seeds"]
START = {
    "seed": 50,
    "rosette": SMALL.spread(10, mean=1, sd=1),
    "adult": LARGE.spread(4, mean=5, sd=1),
}
CELLS = {"seed": slice(0, 1), "rosette": slice(1, 13), "adult": slice(13, 29)}


def plants(wet=WET, dry=DRY, **options):
    return PLANT.model({"wet": wet, "dry": dry}, **{"start": {"wet": START}, **options})


def plain_parts(rates):
    """U and B, an entry at a time."""

    def at(rate, z):
        return rate(z) if callable(rate) else rate

    def spread(name, z, mesh):
        density = norm.pdf(mesh.midpoints, at(rates[name].mean, z), at(rates[name].sd, z))
        return density / density.sum()

    u, b = np.zeros((2, 29, 29))
    rosettes, adults, sprout = CELLS["rosette"], CELLS["adult"], rates["sprout"]
    seedlings = spread("seedling", None, SMALL)
    u[0, 0] = rates["viable"] * (1 - sprout)
    u[rosettes, 0] = rates["viable"] * sprout * seedlings
    for column, z in enumerate(SMALL.midpoints, 1):
        alive, bolt = at(rates["survival"], z), at(rates["bolt"], z)
        u[rosettes, column] = alive * (1 - bolt) * spread("growth", z, SMALL)
        u[adults, column] = alive * bolt * spread("shoot", z, LARGE)
    for column, z in enumerate(LARGE.midpoints, 13):
        u[adults, column] = at(rates["survival"], z) * spread("growth", z, LARGE)
        b[0, column] = at(rates["seeds"], z) * 0.75
        b[rosettes, column] = at(rates["seeds"], z) * 0.25 * sprout * seedlings
    return u, b


def plain_matrix(rates):
    return sum(plain_parts(rates))


def leading(matrix):
    values, vectors = np.linalg.eig(matrix)
    vector = np.abs(vectors[:, values.real.argmax()])
    return values.real.max(), vector / vector.sum()
