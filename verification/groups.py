"""Two synthetic morphs that differ only in survival: python -m verification.groups [STUDIES]

Each study is fitted on default settings, with the morphs as phases. About a quarter of the animals
are of unknown morph, and most of those were caught once. The study is fitted again without them.
Exits with 1 unless each other rate's mean contribution to λ is under a twentieth of survival's, and
their intervals hold 0 at least 90% of the time, allowing two Monte Carlo errors.
"""

import sys
import warnings

import numpy as np
import pandas as pd
from scipy.special import expit, logit

import ipmvole
from tests.fitting.groups import morphs

SURVIVAL = ["Sj", "Sa"]
TRUE_ADULT_SURVIVAL = expit(logit(morphs.ADULT_SURVIVAL) + np.array([0, morphs.SURVIVAL_GAP]))


def one_study(seed):
    captures, numbers = morphs.trap_morphs(seed)
    known = captures["id"].isin(captures.loc[captures["morph"] != "", "id"])
    model = ipmvole.fit(morphs.by_morph(captures), draws=200, seed=seed)
    dropped = ipmvole.fit(morphs.by_morph(captures[known]), draws=0)
    bars = ipmvole.ltre(model).table.query("response == 'lambda' and horizon == 'asymptotic'")
    errors = {
        (name, quantity): error
        for name, fitted in (("summed over", model), ("dropped", dropped))
        for quantity, error in {
            "adult survival": (fitted.accounts.estimate["Sa"] - TRUE_ADULT_SURVIVAL).mean(),
            "abundance, relative": fitted.sessions["abundance"].sum() / numbers.sum().sum() - 1,
        }.items()
    }
    return bars.assign(seed=seed), pd.Series(errors)


def main(studies=20):
    warnings.simplefilter("ignore", ipmvole.IpmvoleWarning)
    bars, errors = zip(*map(one_study, range(101, 101 + studies)), strict=True)
    bars = pd.concat(bars).assign(holds_zero=lambda t: (t["low"] <= 1e-12) & (t["high"] >= -1e-12))
    means = bars.groupby("function", sort=False)[["contribution", "holds_zero"]].mean()
    print(means.round(4), pd.DataFrame(errors).agg(["mean", "sem"]).T.round(3), sep="\n")
    # The morphs share F, whose contribution is 0 by construction.
    others = bars[~bars["function"].isin([*SURVIVAL, "F"])].groupby("seed")["holds_zero"].mean()
    largest = means["contribution"].drop(SURVIVAL).abs().max()
    small = largest < abs(means["contribution"][SURVIVAL].sum()) / 20
    return 0 if small and others.mean() + 2 * others.sem() >= 0.9 else 1


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
