"""This module works out the `Demography` of a fit that is conditioned on first capture."""

from collections.abc import Mapping
from typing import Literal

import numpy as np
import pandas as pd

from ipmvole._types import Array, IntArray
from ipmvole.data_schema.settings.model import ModelSettings
from ipmvole.errors import Note
from ipmvole.fitting.counts import count_on_mesh, start_shapes
from ipmvole.fitting.population.demography import Demography
from ipmvole.fitting.recruitment.census import Census, Sample
from ipmvole.fitting.recruitment.draws import Sampler
from ipmvole.ipm import Mesh


def conditional_demography(
    sampler: Sampler, mesh: Mesh, settings: ModelSettings, draws: int, seed: int, jobs: int
) -> Demography:
    census, sample = sampler.census, sampler.sample
    drawn = sampler.draw(draws, seed, jobs) if draws else None
    weights = census.start_weights(sample, settings.start == "corrected")
    # Where phases borrow, falling back on the pooled recruit mass is the method and no surprise.
    level: Literal["info", "warning"] = "info" if settings.borrow_strength else "warning"
    bounds = [
        Note(level, "recruitment", f"{b[0].upper()}{b[1:]}.") for b in sampler.recruits.bounds
    ]
    return Demography(
        values=sampler.values,
        draws=drawn.table if drawn else None,
        accounts=sampler.accountant.accounts(sample, drawn.sums if drawn else [], mesh, seed),
        by_step=sampler.session_rates.at(sample),
        drawn_by_step=drawn.session_rates if drawn else None,
        site_abundance=census.site_abundance(sample),
        shares=census.shares,
        start_shapes=start_shapes(
            census.histories, census.phase, len(census.phases), weights, mesh
        ),
        before=_on_mesh(census, sample, mesh, census.now, 0),
        after=_on_mesh(census, sample, mesh, census.next, 1),
        growth=_growth_table(sampler),
        recruit_bounds=sampler.estimator.mass_bounds,
        notes=[*bounds, *sampler.fecundity.notes(), *(drawn.notes if drawn else [])],
    )


def _on_mesh(
    census: Census, sample: Sample, mesh: Mesh, captures: Mapping[bool, IntArray], lag: int
) -> Array:
    """Count `[phase, stage, cell]`, by the phase so many steps before. The unweighed are shared
    out.
    """
    h, weights = census.histories, census.corrected(sample)
    animals = np.zeros((len(census.phases), 2, mesh.cells))
    for number, adult in np.ndindex(animals.shape[:2]):
        rows = captures[bool(adult)]
        rows = rows[census.phase_of_slot[h.site[rows], h.step[rows] - lag] == number]
        if len(known := rows[h.weighed[rows]]):
            scale = weights[rows].sum() / weights[known].sum()
            animals[number, adult] = count_on_mesh(mesh, h.mass[known], weights[known]) * scale
    return animals


def _growth_table(sampler: Sampler) -> pd.DataFrame:
    """Return, per animal at one step, the animals at the next: as counted, and as modelled."""
    census, sample = sampler.census, sampler.sample
    step, interval = sample.fates

    def left(adult: bool, chance: Array) -> Array:
        return census.total_now(sample, adult, chance, released=True)

    now = exposed = census.total_now(sample, False) + census.total_now(sample, True)
    if census.interval is not None:
        stays = census.mean_now(sample, True, step.old)
        young, old = (np.asarray(census.exposure(stays, adult)) for adult in (False, True))
        exposed = census.total_now(sample, False, young) + census.total_now(sample, True, old)
    residents = left(False, interval.young * interval.matures) + left(True, interval.old)
    born = sampler.fecundity.estimate * census.parents(sample)
    return pd.DataFrame(
        {
            "phase": census.phases,
            "pairs": census.by_phase(sample.pairs).astype(int),
            "realised_growth": census.links.growth(census.corrected(sample)),
            "modelled_growth": (left(False, step.young) + left(True, step.old) + born) / now,
            "adult_entries": (census.total_next(sample, True) - residents) / exposed,
            "recruits": sampler.recruits.recruits,
            "parents": sampler.recruits.parents,
        }
    )
