"""A synthetic population of two morphs, from a simulator that shares no code with the package."""

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from ipmvole import read_study

MORPHS = np.array(["dark", "pale"])
SURVIVAL_GAP = -0.6
"""What being pale adds to the logit of survival, in both stages."""
JUVENILE_SURVIVAL, ADULT_SURVIVAL, FECUNDITY = 0.65, 0.75, 1.0


def trap_morphs(seed, *, months=40, size=200, recorded=0.6, inherited=False, pale_fecundity=1.0):
    """Return the captures, and the true number of each morph by month.

    The morphs differ in survival alone, unless `pale_fecundity` multiplies the births of the pale.
    Births fall with density, and vary between months. A morph is written down with the chance
    `recorded` at each capture, so the animals of unknown morph are mostly those that were caught
    once. The young are of either morph with equal chances, unless it is `inherited`.
    """
    rng = np.random.default_rng(seed)
    pale, adult = rng.random((2, size)) < 0.5
    tag, mass, tagged = np.arange(size), rng.normal(np.where(adult, 36, 24), 3.5), size
    captures, numbers = [], []
    for date in pd.date_range("2001-01-15", periods=months, freq="28D"):
        breeding = adult & (rng.random(len(tag)) < 0.6)
        morph = np.where(rng.random(len(tag)) < recorded, MORPHS[pale * 1], "")
        rows = {"id": tag, "date": date, "mass": mass.round(1), "morph": morph}
        rows |= {"stage": np.where(adult, "adult", "juvenile"), "reproductive": breeding * 1}
        captures.append(pd.DataFrame(rows)[rng.random(len(tag)) < np.where(adult, 0.7, 0.5)])
        numbers.append(np.bincount(pale, minlength=2))

        crowding = size / 2 / numbers[-1][pale * 1] if inherited else size / len(tag)
        each = FECUNDITY * crowding**0.7 * np.where(pale, pale_fecundity, 1) * rng.lognormal(0, 0.2)
        young = pale.repeat(rng.poisson(each * breeding))
        young = young if inherited else rng.random(len(young)) < 0.5
        usual = logit(np.where(adult, ADULT_SURVIVAL, JUVENILE_SURVIVAL))
        lives = rng.random(len(tag)) < expit(usual + SURVIVAL_GAP * pale)
        adult = np.append((adult | (rng.random(len(tag)) < 0.5))[lives], np.zeros(len(young), bool))
        mass = np.append(rng.normal(16 + 0.6 * mass, 2.5)[lives], rng.normal(20, 2.5, len(young)))
        pale, tag = np.append(pale[lives], young), np.r_[tag[lives], tagged : tagged + len(young)]
        tagged += len(young)
    return pd.concat(captures, ignore_index=True), pd.DataFrame(numbers, columns=MORPHS)


def by_morph(captures, source="group", **model):
    """Read the captures with the morphs as groups, which by default are also the phases."""
    config = {"columns": {"group": "morph"}, "phases": {"source": source}}
    captures = captures.assign(phase="all") if source == "given" else captures
    return read_study(captures, config=config | {"model": {"synthetic": True, **model}})
