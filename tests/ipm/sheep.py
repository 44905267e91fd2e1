"""A made-up sheep with ages and sizes, declared and also written as a plain matrix."""

import numpy as np
from scipy.special import expit
from scipy.stats import norm

from ipmvole.ipm import Ages, LifeCycle, Mesh, Normal, Reproduce, Survive

FLOWS = [
    Survive("ewe", "ewe", lambda r: r.survival, size="growth"),
    Reproduce("ewe", "ewe", lambda r: r.survival * r.lambing * r.weaned, size="lamb"),
]
RATES = {
    "survival": lambda z, age: expit(-9 + 4 * z - 0.3 * age),
    "growth": Normal(lambda z, age: 1.3 + 0.6 * z + 0.005 * age, 0.1),
    "lambing": lambda z, age: expit(-7 + 2.6 * z) * (age > 0),
    "weaned": lambda age: 0.5 * expit(0.5 + 0.2 * age),
    "lamb": Normal(lambda z: 0.4 + 0.7 * z, 0.16),
}
HARSH = RATES | {
    "survival": lambda z, age: expit(-9.6 + 4 * z - 0.35 * age),
    "lamb": Normal(lambda z: 0.3 + 0.7 * z, 0.16),
}


def cycle(last=4, cells=18):
    return LifeCycle({"ewe": Ages(Mesh(1.6, 3.9, cells), last=last)}, FLOWS)


def written_out(rates, last=4, cells=18):
    """The same life cycle with a state, and a set of named rates, for each age."""

    def at(rate, age):
        if isinstance(rate, Normal):
            return Normal(at(rate.mean, age), rate.sd)
        names = rate.__code__.co_varnames
        return lambda z: rate(**{name: {"z": z, "age": age}[name] for name in names}) + 0 * z

    flows = []
    for age in range(last + 1):
        older = f"ewe{min(age + 1, last)}"
        flows += [
            Survive(f"ewe{age}", older, lambda r, a=age: r[f"survival{a}"], size=f"growth{age}"),
            Reproduce(
                f"ewe{age}",
                "ewe0",
                lambda r, a=age: r[f"survival{a}"] * r[f"lambing{a}"] * r[f"weaned{a}"],
                size=f"lamb{age}",
            ),
        ]
    states = {f"ewe{age}": Mesh(1.6, 3.9, cells) for age in range(last + 1)}
    named = {
        phase: {
            f"{name}{age}": at(rate, age) for name, rate in own.items() for age in range(last + 1)
        }
        for phase, own in rates.items()
    }
    return LifeCycle(states, flows).model(named)


def plain_matrix(rates, last=4, cells=18):
    z = Mesh(1.6, 3.9, cells).midpoints
    matrix = np.zeros((last + 1, cells, last + 1, cells))
    for age in range(last + 1):
        growth = norm.pdf(z[:, None], rates["growth"].mean(z, age), rates["growth"].sd)
        lamb = norm.pdf(z[:, None], rates["lamb"].mean(z), rates["lamb"].sd)
        alive = rates["survival"](z, age)
        born = alive * rates["lambing"](z, age) * rates["weaned"](age)
        matrix[min(age + 1, last), :, age] += alive * growth / growth.sum(axis=0)
        matrix[0, :, age] += born * lamb / lamb.sum(axis=0)
    return matrix.reshape((last + 1) * cells, -1)
