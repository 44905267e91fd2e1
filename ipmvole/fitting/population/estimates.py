"""This module works out F, D, abundance and the starting populations of a joint fit, at the
estimate and in each draw.

A draw takes the coefficients from their Normal sampling distributions and the session effects given
them, and then one whole population that agrees with the captures. The accounts and abundance are
those of that population. F and D describe any population of its kind, so they get the variance of
births on top.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from ipmvole._types import Array
from ipmvole.compiling import announcing_compilation
from ipmvole.data_schema.settings.model import ModelSettings
from ipmvole.errors import Note
from ipmvole.fitting.counts import start_shapes, sum_by
from ipmvole.fitting.laplace.fitted import Fitted
from ipmvole.fitting.likelihood.entry.sources import RECRUITS, YOUNG_IMMIGRANTS
from ipmvole.fitting.likelihood.numbers import Numbers
from ipmvole.fitting.likelihood.predictors import Prediction
from ipmvole.fitting.parameters import ByPhase, Key, Scalar, Values, label
from ipmvole.fitting.population.breeding import Breeding
from ipmvole.fitting.population.demography import (
    DRAWS_BY_STEP,
    DRAWS_OF_STEPS,
    Accounts,
    Demography,
)
from ipmvole.fitting.population.ledger import Ledger, Sums
from ipmvole.fitting.population.session_rates import SessionRates
from ipmvole.fitting.population.step_counts import StepCounts
from ipmvole.fitting.sharing import draw_each
from ipmvole.fitting.terms.design import Design
from ipmvole.fitting.terms.formula import BY_PHASE
from ipmvole.ipm import Mesh

_YOUNG = slice(RECRUITS, YOUNG_IMMIGRANTS + 1)
"""These are the sources whose entries make up F."""
_NOTABLE_SHARE = 0.005

Further = Callable[[Values, Sums, np.random.Generator | None], Values]
"""Such a function works out more values from a population's parameters and sums. A draw also
gives a generator."""


class _Population(NamedTuple):
    """This keeps one population's parameters, accounts by phase, session rates `[quantity, step]`,
    and the columns of `StepCounts`.
    """

    values: dict[Key, float]
    accounts: dict[str, Array]
    by_step: Array | None
    counts: dict[str, Array] | None = None


class JointEstimates:
    """This works out the `Demography` of a joint fit.

    Attributes:
        ledger: the sums over phases.
        numbers, sums: those of the estimate.
    """

    def __init__(
        self,
        fitted: Fitted,
        reproduction: Design | None,
        mesh: Mesh,
        settings: ModelSettings,
        estimate: Values,
        overdispersion: float,
    ) -> None:
        self._fitted, self._mesh, self._settings = fitted, mesh, settings
        self._estimate, self._overdispersion = estimate, overdispersion
        self._layout = layout = fitted.layout
        self._phases, h = layout.coding.levels["phase"], layout.histories
        self._breeding = Breeding(fitted.predictors.likelihood, reproduction)
        self._now = fitted.at(estimate)
        self.numbers = Numbers.of(fitted.predictors, self._now)
        self.ledger = ledger = Ledger(layout, self.numbers)
        self._breeds = self._breeding.chance(self._now, estimate, None)
        self.sums = ledger.sums(self.numbers, self._breeds)
        on_nodes = ledger.on_mesh(self.numbers, layout.node_mesh, ledger.within)
        self._session_rates = SessionRates(layout, on_nodes.swapaxes(0, 1), ledger.shares)
        self._counts = StepCounts(layout, ledger, on_nodes.sum(axis=0))
        self._recruit_keys = Design(BY_PHASE, layout.coding).keys("recruit_mass")
        self._capture_phase = layout.phase[h.site, h.step]
        self._of_fecundity = ledger.as_one_phase() if layout.scheme.shares_fecundity else ledger
        self._further: Sequence[Further] = ()

    def _fecundity(self, sums: Sums, rng: np.random.Generator | None) -> Array:
        """Return the juveniles that entered for each parent: by phase, or once if they share F.

        In a draw, sessions are the replicates. The number of entries gets a gamma distribution with
        the variance that the sessions show about that ratio, and at least the Poisson variance.
        """
        ledger, steps = self._of_fecundity, self.ledger.in_season
        parents = np.maximum(ledger.by_phase(sums.parents, steps), 0.5)
        per_step = ledger.entries_per_step(sums, steps)[_YOUNG].sum(axis=0)
        if rng is None:
            return per_step / parents
        young, phase = ledger.by_period(sums.entries[_YOUNG].sum(axis=0), steps)
        bred = ledger.by_period(sums.parents * ledger.interval, steps)[0]
        entries, exposure = (sum_by(phase, x, ledger.phases) for x in (young, bred))
        dispersion = np.ones(ledger.phases)
        if self._settings.session_effects:
            # Sessions count in proportion to their parents, so fewer count than there were.
            sessions = exposure**2 / np.maximum(sum_by(phase, bred**2, ledger.phases), 1e-300)
            freedom = np.maximum(sessions - 1, 3)
            residuals = young - (entries / np.maximum(exposure, 0.5))[phase] * bred
            squares = sum_by(phase, residuals**2, ledger.phases) * (1 + 1 / freedom)
            excess = np.maximum(squares / np.maximum(entries, 1) - 1, 0)
            dispersion += excess * freedom / rng.chisquare(freedom)
        # A third of a birth's worth of variance puts the median at the number of entries.
        drawn = rng.gamma(entries / dispersion + 1 / 3, dispersion)
        return (
            drawn
            * np.divide(per_step, entries, out=np.ones(len(drawn)), where=entries > 0)
            / parents
        )

    def _recruit_mass(self, numbers: Numbers, rng: np.random.Generator | None) -> dict[Key, float]:
        """Return the parameters of recruit mass.

        D has the mean of the juvenile entries in each phase, and one SD for all phases.
        """
        young, mass = numbers.entry_masses[:, _YOUNG].sum(axis=1), self._layout.entry_masses
        # One animal from the expected distribution stands in where a draw has no entries.
        expected = self.numbers.entry_masses[:, _YOUNG].sum(axis=1) + 1e-300
        young = young + expected / expected.sum(axis=1, keepdims=True)
        number = young.sum(axis=1)
        means = young @ mass / number
        sd = np.sqrt((young * (mass - means[:, None]) ** 2).sum() / number.sum())
        if rng is not None:
            means = rng.normal(means, sd / np.sqrt(number))
        coefficients = dict(
            zip(self._recruit_keys, [means[0], *(means[1:] - means[0])], strict=True)
        )
        return coefficients | {Scalar.RECRUIT_SD: max(sd, self._mesh.width)}

    def _starts(self, sums: Sums) -> dict[Key, float]:
        ledger, layout, h = self.ledger, self._layout, self._layout.histories
        totals = ledger.by_phase(sums.animals, ledger.within) / ledger.whole_steps(layout.within)
        if self._settings.start == "raw":
            caught = [
                sum_by(self._capture_phase, h.adult == a, ledger.phases) for a in (False, True)
            ]
            totals = np.array(caught) / ledger.whole_steps(h.open)
        return {
            **ByPhase.START_JUVENILES.each(self._phases, totals[0]),
            **ByPhase.START_ADULTS.each(self._phases, totals[1]),
        }

    def _by_step(self, now: Prediction, numbers: Numbers, rng: np.random.Generator | None) -> Array:
        layout, h = self._layout, self._layout.histories
        trapped = (layout.nights > 0)[layout.occasion]
        caught, present = (
            sum_by(layout.step, x.sum(axis=0) * trapped, h.steps)
            for x in (numbers.caught, numbers.animals)
        )
        recapture = np.divide(caught, present, out=np.zeros(h.steps), where=present > 0)
        recapture[~h.trapped] = np.nan
        return np.array(
            [self.ledger.abundance(numbers, rng), *self._session_rates.at(now), recapture]
        )

    def _population(
        self,
        values: Values,
        numbers: Numbers,
        sums: Sums,
        by_step: Array | None,
        rng: np.random.Generator | None = None,
    ) -> _Population:
        by_phase = np.broadcast_to(self._fecundity(sums, rng), len(self._phases))
        fecundity = ByPhase.FECUNDITY.each(self._phases, by_phase)
        values = {**values, **fecundity, **self._recruit_mass(numbers, rng), **self._starts(sums)}
        for more in self._further:
            values = {**values, **more(values, sums, rng)}
        complete = {key: float(value) for key, value in values.items()}
        return _Population(complete, self.ledger.accounts(numbers, sums), by_step)

    def _draw(self, number: int, values: Values, seed: np.random.SeedSequence) -> _Population:
        rng, fitted = np.random.default_rng(seed), self._fitted.with_growth(values)
        now = fitted.at(values, rng, self._overdispersion)
        numbers = Numbers.drawn(fitted.predictors, now, fitted.sds, rng)
        breeds = self._breeding.chance(now, values, rng)
        growth_sd = float(np.sqrt(self._estimate.get(Scalar.GROWTH_SESSION, 0.0)))
        sums = self.ledger.sums(numbers, breeds, rng, growth_sd)
        by_step = self._by_step(now, numbers, rng) if number < DRAWS_BY_STEP else None
        found = self._population(values, numbers, sums, by_step, rng)
        if number >= DRAWS_OF_STEPS:
            return found
        counts = self._counts.of(numbers, sums, now.transition.survival, breeds)
        return found._replace(counts=counts)

    def demography(
        self, covariance: Array, draws: int, seed: int, jobs: int, further: Sequence[Further] = ()
    ) -> Demography:
        """Work out the demography at the estimate and in so many draws.

        The values of `further` join the parameters, at the estimate and in each draw.
        """
        self._further, ledger, numbers = further, self.ledger, self.numbers
        layout, h = self._layout, self._layout.histories
        by_step = self._by_step(self._now, numbers, None)
        point = self._population(self._estimate, numbers, self.sums, by_step)
        drawn: list[_Population] = []
        if draws:
            # The workers then find the compiled code ready.
            with announcing_compilation():
                Numbers.drawn(self._fitted.predictors, self._now, {}, np.random.default_rng(0))
            drawn = draw_each(self._draw, self._estimate, covariance, draws, seed, jobs)[0]
        table = pd.DataFrame(
            [list(d.values.values()) for d in drawn], columns=list(map(label, point.values))
        )
        accounts = {name: np.array([d.accounts[name] for d in drawn]) for name in point.accounts}
        at_starts = ledger.on_mesh(numbers, self._mesh, ledger.starts)
        shapes = _shares(ledger.on_mesh(numbers, self._mesh, ledger.within))
        if self._settings.start == "raw":
            shapes = start_shapes(
                h, self._capture_phase, ledger.phases, np.ones(len(h.step)), self._mesh
            )
        growth = self._growth_table(point)
        counts = self._counts.of(numbers, self.sums, self._now.transition.survival, self._breeds)
        steps, drawn_steps = self._counts.tables(
            self.sums, counts, [d.counts for d in drawn if d.counts is not None]
        )
        by_phase = Accounts.of(point.accounts, accounts, _shares(at_starts))
        return Demography(
            values=point.values,
            draws=table if draws else None,
            accounts=replace(by_phase, steps=steps, drawn_steps=drawn_steps),
            by_step=by_step,
            drawn_by_step=np.array([d.by_step for d in drawn[:DRAWS_BY_STEP]]) if draws else None,
            site_abundance=np.where(layout.within, numbers.by_slot.sum(axis=2), np.nan),
            shares=ledger.shares,
            start_shapes=shapes,
            before=ledger.on_mesh(numbers, self._mesh, ledger.in_season),
            after=ledger.on_mesh(numbers, self._mesh, ledger.ends_in_season, ledger.previous),
            growth=growth,
            recruit_bounds=(self._mesh.lower, self._mesh.upper),
            notes=_young_immigrants(growth),
        )

    def _growth_table(self, point: _Population) -> pd.DataFrame:
        ledger, found = self.ledger, point.accounts
        entries = ledger.by_phase(self.sums.entries, ledger.starts)
        fecundity = np.array([point.values[ByPhase.FECUNDITY.of(p)] for p in self._phases])
        adults, young = found["adult_share"], entries[_YOUNG].sum(axis=0)
        sites, phase = ledger.by_period(ledger.starts * 1.0, ledger.starts)
        return pd.DataFrame(
            {
                "phase": self._phases,
                "pairs": sum_by(phase, sites > 0, ledger.phases).astype(int),
                "realised_growth": found["growth"],
                "modelled_growth": (1 - adults) * found["Sj"]
                + adults * (found["Sa"] + found["R"] * fecundity),
                "adult_entries": found["I"],
                "recruits": young,
                "parents": ledger.by_phase(self.sums.parents, ledger.starts),
                "young_immigrant_share": entries[YOUNG_IMMIGRANTS] / young,
            }
        )


def _shares(animals: Array) -> Array:
    return (animals + 1e-300) / (animals + 1e-300).sum(axis=-1, keepdims=True)


def _young_immigrants(growth: pd.DataFrame) -> list[Note]:
    shares = growth.set_index("phase")["young_immigrant_share"]
    listed = ", ".join(f'{share:.0%} in "{phase}"' for phase, share in shares.items())
    message = (
        "F counts every juvenile that enters, and D is their size. Some came too large to be the "
        f"recruits of the step before, and so were immigrants or born earlier: {listed}."
    )
    return [Note("info", "recruitment", message)] if shares.max() > _NOTABLE_SHARE else []
