"""Derived phases against true ones, and across intervals of trapping: python -m verification.phases

Exits with 1 unless they agree with the truth of the synthetic voles in 80% of months, fewer than
1 in 100 series of pure counting error are given phases, and weekly, monthly and quarterly trapping
of a cycle of two years or more agree on 80% of days.
"""

import sys
from itertools import combinations

import numpy as np
import pandas as pd

from ipmvole.data_schema import load_settings
from ipmvole.data_schema.audit import Log
from ipmvole.data_schema.phases.fluctuation import own_scale_phases
from ipmvole.errors import FitError
from ipmvole.synthetic import simulate_study
from tests.data_schema.phases.populations import START, cycle

# The method was worked out on seeds below 30.
SEEDS = {1: range(100, 130), 8: range(100, 105)}
CYCLES = {
    "10 years, with seasons": {"period": 10, "years": 20, "season": 0.5},
    "4 years, with seasons": {"period": 4, "years": 16, "season": 0.5},
    "4 years": {"period": 4, "years": 16},
    "2 years": {"period": 2, "years": 12},
    "1 year": {"period": 1, "years": 10},
}


def phases_of(counts, dates):
    """The phases of a series of counts, which are all None if it has no fluctuation."""
    try:
        found = own_scale_phases(np.asarray(counts, float), dates, load_settings(), Log())
    except FitError:
        return np.full(len(counts), None)
    return found["phase"].to_numpy()


def agreement_with_truth(seed, scale):
    study = simulate_study(seed=seed, scale=scale)
    dates = study.sessions["date"]
    caught = study.captures["date"].value_counts().reindex(dates, fill_value=0)
    return np.mean(phases_of(caught, pd.to_datetime(dates)) == study.sessions["phase"].to_numpy())


def agreement_of_intervals(seed, shape):
    """The share of days on which each pair of intervals agrees, and then all three."""
    rng = np.random.default_rng(seed)
    numbers, found = cycle(rng, **shape).round().astype(int), []
    for interval in 1, 4, 13:
        weeks = np.arange(0, len(numbers), interval)
        dates = pd.Series(START + pd.to_timedelta(7 * weeks, "D"))
        phases = phases_of(rng.binomial(numbers[weeks], 0.5), dates)
        found.append(phases.repeat(interval)[: len(numbers)])
    same = [(one == other) & pd.notna(one) for one, other in combinations(found, 2)]
    return np.mean([*same, same[0] & same[1]], axis=1)


def main():
    passed = True
    for scale, seeds in SEEDS.items():
        shares = np.array([agreement_with_truth(seed, scale) for seed in seeds])
        print(
            f"scale {scale}: mean {shares.mean():.1%}, range {shares.min():.1%} to "
            f"{shares.max():.1%}, {(shares >= 0.8).sum()} of {len(shares)} studies at 80% or more"
        )
        passed &= shares.mean() >= 0.8
    print("weekly and monthly, weekly and quarterly, monthly and quarterly, all three:")
    for name, shape in CYCLES.items():
        shares = np.mean([agreement_of_intervals(seed, shape) for seed in range(100, 120)], axis=0)
        print(f"  cycle of {name}: " + ", ".join(f"{share:.0%}" for share in shares))
        passed &= shape["period"] < 2 or shares[:3].min() >= 0.8
    rng, dates = np.random.default_rng(100), pd.Series(pd.date_range(START, periods=300, freq="4W"))
    means = np.repeat([1, 3, 10, 30, 100], 200)
    false = [phases_of(rng.poisson(mean, 300), dates)[0] is not None for mean in means]
    print(f"flat Poisson series given phases: {sum(false)} of {len(false)}")
    return 0 if passed and np.mean(false) < 0.01 else 1


if __name__ == "__main__":
    sys.exit(main())
