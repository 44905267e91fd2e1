"""Estimate each step's own rates, to set beside the drivers."""

import numpy as np
import pandas as pd

from ipmvole._types import Array
from ipmvole.fitting.counts import sum_by
from ipmvole.fitting.drivers.record import Drivers
from ipmvole.fitting.likelihood.entry.sources import RECRUITS, YOUNG_IMMIGRANTS
from ipmvole.fitting.likelihood.transition import ADULT_SURVIVES, MATURES, STAYS_JUVENILE
from ipmvole.fitting.population.estimates import JointEstimates
from ipmvole.fitting.prepared import Prepared
from ipmvole.fitting.regression.gams import growth_pairs, reproduction_rows
from ipmvole.fitting.sequence import Fits
from ipmvole.fitting.terms.formula import Lag
from ipmvole.fitting.terms.responses import IMMIGRATION


def drivers_of(data: Prepared, fits: Fits, joint: JointEstimates) -> Drivers | None:
    """Return what the model keeps of its drivers, or None if no formula has one."""
    designs = fits.designs | data.immigration_design
    formulas = {r: d.formula for r, d in designs.items() if data.drivers_in(d.formula)}
    if not formulas:
        return None
    h, step, starts = data.histories, fits.fitted.layout.occasions.step, joint.ledger.starts
    variables = frozenset().union(*(formula.variables for formula in formulas.values()))
    drivers = sorted({name for formula in formulas.values() for name in data.drivers_in(formula)})
    columns = {"phase", *variables, *(Lag.of(name).variable for name in drivers)}

    def by_step(values: Array) -> Array:
        return sum_by(step, values * starts, h.steps)

    moves, entries = (
        np.array([by_step(row) for row in x]) for x in (joint.sums.moves, joint.sums.entries)
    )
    animals, interval = moves.sum(axis=0), h.interval.mean(axis=0)
    pairs, examined = growth_pairs(h), reproduction_rows(h)
    counts = {
        "survival": (moves[: ADULT_SURVIVES + 1].sum(axis=0), animals),
        "maturation": (moves[MATURES], moves[MATURES] + moves[STAYS_JUVENILE]),
        "fecundity": (entries[RECRUITS] / interval, by_step(joint.sums.parents)),
        IMMIGRATION: (entries[YOUNG_IMMIGRANTS:].sum(axis=0) / interval, animals),
        "reproduction": tuple(
            sum_by(h.step[examined], x, h.steps) for x in (h.reproductive[examined], None)
        ),
        "growth": (
            sum_by(h.step[pairs], h.mass[pairs + 1] - h.mass[pairs], h.steps) / interval,
            sum_by(h.step[pairs], None, h.steps),
        ),
    }
    weights = pd.DataFrame({response: pair[1] for response, pair in counts.items()})
    rates = pd.DataFrame({response: pair[0] for response, pair in counts.items()}) / weights.where(
        weights > 0
    )
    rates["survival"] **= 1 / interval
    rates["maturation"] = 1 - (1 - rates["maturation"]) ** (1 / interval)
    young = np.maximum(entries[RECRUITS] + entries[YOUNG_IMMIGRANTS], 1e-300)
    always = np.zeros(h.steps, bool)
    return Drivers(
        formulas=formulas,
        strata=pd.DataFrame({"share": joint.ledger.shares, "block": data.strata.reported}),
        conditions=data.sessions[[name for name in data.sessions if name in columns]].reset_index(
            drop=True
        ),
        uncovered=pd.DataFrame(
            {name: data.drivers.uncovered.get(name, always) for name in drivers}
        ),
        densities={name: lag for name, lag in data.drivers.densities.items() if name in drivers},
        rates=rates,
        weights=weights,
        young_immigrants=(entries[YOUNG_IMMIGRANTS] / young).tolist(),
    )
