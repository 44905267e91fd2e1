"""Is the change in counted growth covered, where the phases do not depend on the true numbers?

    python -m verification.fixed_phases

The usual simulator ends a phase when the true numbers cross a limit, which no fit can know. Here
each synthetic study follows the phases of another one instead. Nothing then bounds its numbers, so
those that leave the range of a real study are passed over before they are fitted. Exits with 1 if
the 95% intervals cover the truth outside 90-98% of the time.
"""

import sys
import warnings

import joblib
import pandas as pd

import ipmvole
from ipmvole.synthetic.study import simulate
from ipmvole.synthetic.troubles import Troubles
from verification.counted_growth import COVERAGE, TruePhase

SEEDS, MONTHS = range(5001, 5061), 60
FEWEST, MOST = 4, 1500


def one_study(seed: int) -> pd.DataFrame | None:
    """Return each transition's change with its interval and truth, or None if passed over."""
    schedule = ipmvole.simulate_study(seed=seed + 1000, months=MONTHS).sessions["phase"].tolist()
    simulated = simulate(seed, 1.0, MONTHS, Troubles(), schedule)
    males = simulated._males
    refounded = males["immigrant"][males["step"] > 0].any()
    if refounded or not males.groupby("step").size().between(FEWEST, MOST).all():
        return None
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ipmvole.IpmvoleWarning)
        model = ipmvole.fit(simulated.study(), draws=200, seed=seed, jobs=1)
        table = ipmvole.counted_growth(model).differences
    growth = {phase: TruePhase(simulated, phase).growth for phase in model.rates}
    return table.assign(truth=table["after"].map(growth) - table["before"].map(growth))


def main() -> int:
    found = joblib.Parallel(-1)(map(joblib.delayed(one_study), SEEDS))
    studies = [table for table in found if table is not None]
    table = pd.concat(studies).assign(
        error=lambda t: t["difference"] - t["truth"],
        covered=lambda t: t["truth"].between(t["low"], t["high"]),
    )
    print(table.groupby(["before", "after"])[["truth", "error", "covered"]].mean().round(3))
    coverage = table["covered"].mean()
    print(f"Covered {coverage:.0%} of the time, in {len(studies)} of {len(SEEDS)} studies")
    return int(not COVERAGE[0] <= coverage <= COVERAGE[1])


if __name__ == "__main__":
    sys.exit(main())
