"""This module makes a study ready for fitting: its arrays, its session variables and their
coding.
"""

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ipmvole._types import Array, IntArray
from ipmvole.data_schema import Study
from ipmvole.data_schema.settings.model import VOLE_WINDOW, Formulas, ModelSettings, in_effect
from ipmvole.data_schema.sites.index import site_and_step_effects
from ipmvole.data_schema.study import SEASONS
from ipmvole.data_schema.sufficiency import obstacles
from ipmvole.errors import FitError, InputError, Note
from ipmvole.fitting.checks.missing_data import missing_data_notes
from ipmvole.fitting.counts import across_gaps, minimum_alive
from ipmvole.fitting.drivers.covariates import Named, named_drivers
from ipmvole.fitting.drivers.immigration import immigration_columns
from ipmvole.fitting.groups.strata import Strata, find_strata
from ipmvole.fitting.histories import Histories
from ipmvole.fitting.likelihood.study.layout import Scheme
from ipmvole.fitting.likelihood.study.schemes import choose_scheme
from ipmvole.fitting.terms.design import BREAK_LEVELS, Coding, Design
from ipmvole.fitting.terms.formula import BREAK, DENSITY, FACTORS, MASS_VARIABLES, Formula
from ipmvole.fitting.terms.responses import (
    EFFORT,
    IMMIGRATION,
    Plan,
    immigration_formula,
    plan_models,
)
from ipmvole.fitting.years.breaks import break_steps, break_terms, lasting_phases
from ipmvole.messages import listing

DENSITIES = ("caught", "minimum_alive")
_FEW_RECAPTURES = 5


@dataclass(frozen=True, eq=False)
class Prepared:
    """This holds what every fit starts from.

    Attributes:
        settings: as they are in effect, with the centre of mass.
        sessions: the study's, once for each site and so with a row per slot. It has the site's own
            phase and effort, and a value at every step for `DENSITIES` and the season.
        notes_if_used: what to tell the user when a chosen model has one of these variables.
        scheme: what the likelihood takes in.
        drivers: the lags and the density that the formulas name.
        fitted: the `site_sessions` of the earlier fit that the density comes from. Until there is
            one, the models are without their terms of density.
        strata: the kinds of animal at each site. If there are groups, `histories` and `sessions`
            are by stratum, while `study` stays by site.
        additive_recapture: juveniles' recapture is too thin to differ from adults' phase by phase.
    """

    study: Study
    settings: ModelSettings
    histories: Histories
    sessions: pd.DataFrame
    coding: Coding
    reproduction_recorded: bool
    notes: list[Note]
    notes_if_used: dict[str, Note]
    scheme: Scheme
    drivers: Named
    fitted: pd.DataFrame | None
    strata: Strata
    additive_recapture: bool = False

    @property
    def session_variables(self) -> list[str]:
        factors = [name for name in self.coding.levels if name != "stage"]
        return [*factors, *self.coding.covariate_means]

    @property
    def adult_from(self) -> float | None:
        """Return the size that alone defines an adult, if one does."""
        return self.scheme.adult_from

    @property
    def recapture_by_mass(self) -> bool:
        """Say whether recapture may depend on mass.

        Where size defines stage, its terms for stage stand in: juveniles then span too few nodes
        for a slope to be integrated over them.
        """
        return self.scheme.joint and self.adult_from is None

    @property
    def awaits_density(self) -> bool:
        return bool(self.drivers.densities) and self.fitted is None

    @property
    def _immigration(self) -> Formula | None:
        """Immigrants are counted per resident, so a steady stream of them falls with density. If
        they had no slope of their own, the other slopes on density would take that up."""
        formula = immigration_formula(self.settings, self.session_variables, self.coding.levels)
        possible = self.scheme.joint and self.settings.immigrants is not False
        if formula is None and possible and self.drivers.densities:
            return Formula.of([frozenset({DENSITY})])
        return formula

    @property
    def immigration_design(self) -> dict[str, Design]:
        """Return the design of immigration under its name, or nothing if it has no formula."""
        formula = self._immigration
        return (
            {} if formula is None else {IMMIGRATION: Design(self._possible(formula), self.coding)}
        )

    def drivers_in(self, formula: Formula) -> frozenset[str]:
        """Return a formula's numeric variables of the step. Effort is no driver."""
        return formula.variables.intersection(self.coding.covariate_means) - {EFFORT}

    def _possible(self, formula: Formula) -> Formula:
        for name in self.drivers.densities if self.awaits_density else ():
            formula = formula.dropping_all(name)
        return formula

    def mean_conditions(
        self, slots: IntArray, shares: Array, variables: Collection[str]
    ) -> dict[str, Array]:
        """Return the means of these variables over some slots, weighting each site by its share."""
        if self.coding.has_breaks:
            variables = {*variables, BREAK}
        conditions = self.coding.at_steps(self.sessions, slots, variables)
        weights = shares[slots // self.histories.steps] + 1e-12
        return {
            key: np.average(rows, 0, weights, keepdims=True) for key, rows in conditions.items()
        }

    def plans(self) -> dict[str, Plan]:
        return {
            name: replace(
                plan, candidates=tuple(dict.fromkeys(map(self._possible, plan.candidates)))
            )
            for name, plan in self._asked().items()
        }

    def _asked(self) -> dict[str, Plan]:
        h = self.histories
        phases = self.sessions["phase"].to_numpy(object).reshape(h.open.shape)
        lasting = lasting_phases(phases, h.interval, self.study.step_days)
        plans = plan_models(
            self.settings,
            self.session_variables,
            self.coding.levels,
            additive_recapture=self.additive_recapture,
            recapture_by_mass=self.recapture_by_mass,
            hidden_stage=self.scheme.hidden_stage,
            breaks=break_terms(self.histories, self.sessions, self.coding),
            phases_last_years=self.scheme.joint
            and len(lasting) > 1
            and set(lasting) == set(phases.flat),
            of_groups=list(self.strata.terms.values()),
            of_young=self.strata.terms_of_young,
        )
        if self.adult_from is not None and plans.pop("maturation").given:
            raise InputError(
                "model.formulas.maturation is set, but trait.adult_from alone defines stage here, "
                "so maturing is growing past that size and is not fitted. Remove the formula."
            )
        if self.drivers.densities and not self.scheme.joint:
            raise InputError(
                'A formula names "log_abundance", which only the fit of the whole population can '
                'give. Set model.recruitment to "joint".'
            )
        if plans["recapture"].variables.intersection(self.drivers.densities):
            raise InputError(
                'model.formulas.recapture names "log_abundance", but abundance is itself worked '
                "out from recapture, so the slope would mean nothing. Take it out."
            )
        return plans


def prepare(
    study: Study, fitted: pd.DataFrame | None = None, formulas: Formulas | None = None
) -> Prepared:
    """Make a study ready for fitting.

    Args:
        fitted: the `site_sessions` of an earlier fit, from which the density is taken.
        formulas: those whose lags and density are needed, if they are not the study's own.
    """
    for obstacle in obstacles(study):
        raise FitError(obstacle)
    histories = Histories.of_study(study)
    recorded = bool(np.isfinite(histories.reproductive).any())
    if not recorded:
        histories = replace(histories, reproductive=histories.adult.astype(float))
    if clash := set(study.covariates).intersection({*FACTORS, *MASS_VARIABLES}):
        raise InputError(f'The sessions file has a covariate named "{clash.pop()}". Rename it.')

    sessions = study.sessions.copy()
    if "minimum_alive" not in study.covariates:
        sessions["minimum_alive"] = _over_all_sites(minimum_alive(histories), histories)
    if "caught" not in study.covariates and len(study.sites) > 1:
        sessions["caught"] = np.nan_to_num(study.catch_index)
    gaps = "" if histories.trapped.all() else " At steps without trapping it is interpolated."
    if_used = {}
    for name in (name for name in DENSITIES if name not in study.covariates):
        sessions[name] = across_gaps(sessions[name], histories)
        message = f'"{name}" comes from the captures themselves, which biases its slope.{gaps}'
        if_used[name] = Note("info", "covariates", message)

    levels = {"stage": ("juvenile", "adult"), "phase": study.phases}
    own_rates = study.settings.model.recruitment == "joint" and BREAK not in sessions
    in_break = break_steps(study) & own_rates
    if in_break.any():
        levels[BREAK], sessions[BREAK] = BREAK_LEVELS, np.take(BREAK_LEVELS, in_break * 1)
    # A break's rates take the place of season terms, so it keeps the season that came before it.
    in_season = ~in_break & (histories.at_risk | ~in_break.any())
    seen = set(sessions["season"].iloc[histories.step[in_season[histories.step]]].dropna())
    if seen:
        levels["season"] = tuple(season for season in SEASONS if season in seen)
        unseen = sessions["season"].notna() & ~sessions["season"].isin(seen)
        if (unseen & in_season).any():
            names = " or ".join(sessions["season"][unseen & in_season].unique())
            message = f"Nothing was caught in {names}; those steps take the season before them."
            if_used["season"] = Note("warning", "season", message)
        if (replaced := unseen | (in_break & ~histories.trapped)).any():
            sessions["season"] = sessions["season"].mask(replaced).ffill().bfill()

    means = {
        name: float(np.nan_to_num(sessions[name].mean()))
        for name in (*DENSITIES, *study.covariates)
    }
    formulas = formulas or study.settings.model.formulas
    drivers = named_drivers(study, sessions[list(means)], formulas, fitted)
    sessions = _by_site(study, sessions)
    for name, values in drivers.values.items():
        sessions[name], means[name] = values.ravel(), float(np.nanmean(values))
    if_used |= drivers.notes
    if len(study.sites) > 1 and "site" not in means:
        levels["site"] = tuple(study.sites["site"])
    levels |= {
        k: v
        for k, v in study.categories.items()
        if k not in {*levels, *means, *FACTORS, *MASS_VARIABLES}
    }
    effort = study.by_site("effort")[histories.open] if study.effort_source else np.ones(1)
    if np.ptp(effort) > 0 and effort.min() > 0 and EFFORT not in sessions:
        sessions.loc[histories.open.ravel(), EFFORT] = np.log(effort)
        means[EFFORT] = float(np.log(effort).mean())

    weighed, in_grams = histories.mass[histories.weighed], study.trait.unit == "g"
    centre = study.settings.model.mass_centre
    centre = float(weighed.mean()) if centre is None else centre
    _check_sizes(study, centre)
    coding = Coding(
        levels=levels,
        covariate_means=means,
        trait_unit=None if in_grams else float(10 ** np.round(np.log10(weighed.std()))),
        mass_centre=centre,
        mass_range=(float(weighed.min()), float(weighed.max())),
    )
    settings = in_effect(replace(study.settings.model, mass_centre=centre))
    scheme, notes = choose_scheme(study, settings, histories, recorded)
    notes += missing_data_notes(histories, recorded, scheme)
    thin, strata = _thin_recapture_notes(study, settings), find_strata(study, formulas)
    if strata.levels:
        histories, sessions = strata.divide_histories(histories), strata.divide_sessions(sessions)
        coding = replace(coding, levels={**levels, **strata.levels})
        shared = strata.as_phases and not strata.inherited
        scheme = replace(
            scheme, family=strata.family, lineage=strata.lineage, shares_fecundity=shared
        )
    data = Prepared(
        study,
        settings,
        histories,
        sessions,
        coding,
        recorded,
        notes + thin,
        if_used,
        scheme,
        drivers,
        fitted,
        strata,
        bool(thin),
    )
    return _with_drivers(data) if drivers.densities or settings.formulas != Formulas() else data


def _with_drivers(data: Prepared) -> Prepared:
    """Tell the likelihood of immigration's formula, and of the responses that have drivers."""
    settings, scheme = data.settings, data.scheme
    asked = {name: list(plan.candidates) for name, plan in data._asked().items()}
    for design in data.immigration_design.values():
        columns = immigration_columns(design.formula, data.histories, data.sessions, data.coding)
        settings, scheme = replace(settings, immigrants=True), replace(scheme, immigration=columns)
    if formula := data._immigration:
        asked[IMMIGRATION] = [formula]
    if scheme.joint and data.study.settings.model.session_effects is not False:
        driven = (name for name, formulas in asked.items() if any(map(data.drivers_in, formulas)))
        scheme = replace(scheme, driven=frozenset(driven))
    return replace(data, settings=settings, scheme=scheme)


def without_hidden_stage(data: Prepared) -> Prepared:
    """Return the same study with each animal's stage as it was read, and the notes to match."""
    study = data.study
    model = replace(study.settings.model, hidden_stage=False)
    plain = prepare(replace(study, settings=replace(study.settings, model=model)), data.fitted)
    return replace(data, scheme=plain.scheme, notes=plain.notes)


def _thin_recapture_notes(study: Study, settings: ModelSettings) -> list[Note]:
    """A recapture rate that rests on a few animals can make abundance many times
    too large. A thin phase or two borrow from the rest; where most are thin there is no lender."""
    searched = settings.selection == "aicc" and settings.formulas.recapture is None
    if not (searched and settings.weak_terms == "keep") or len(study.phases) < 2:
        return []
    again = study.captures["id"].duplicated() & (study.captures["stage"] == "juvenile")
    phases = study.capture_phases[again.to_numpy()]
    thin = [phase for phase in study.phases if (phases == phase).sum() < _FEW_RECAPTURES]
    if 2 * len(thin) < len(study.phases):
        return []
    message = (
        f"Fewer than {_FEW_RECAPTURES} animals were recaptured as juveniles in "
        f"{'each of ' * (len(thin) > 1)}{listing(thin)}. So their recapture is taken to change "
        "between phases as that of adults does. F rests on this, and its interval leaves it out. "
        'To fit it phase by phase, set model.formulas.recapture = "stage*phase".'
    )
    return [Note("warning", "thin data", message)]


def _by_site(study: Study, sessions: pd.DataFrame) -> pd.DataFrame:
    if len(study.sites) == 1:
        return sessions
    slots = sessions.iloc[study.site_steps["step"]].reset_index(drop=True)
    if "site" not in study.covariates:
        slots["site"] = study.site_steps["site"].to_numpy(object)
    if study.phases_by_site:
        slots["phase"] = study.site_steps["phase"].to_numpy(object)
    return slots


def _over_all_sites(counts: Array, h: Histories) -> Array:
    """Turn counts by site and step into their total, with shut sites at their usual share."""
    if len(counts) == 1:
        return counts[0]
    usual, by_step = site_and_step_effects(counts * h.open, h.open * 1.0)
    return by_step * usual.sum()


def _check_sizes(study: Study, centre: float) -> None:
    settings, trait = study.settings.model, study.trait
    for name, least in (("mass_centre", centre), ("window", min(settings.window))):
        if least <= 0 and not trait.signed:
            raise InputError(
                f"model.{name} has the value {least:g}. Give one above 0, or set trait.signed if "
                "the trait can be zero or less."
            )
    if settings.recruitment == "window" and settings.window == VOLE_WINDOW and trait.unit != "g":
        raise InputError(
            f"model.window is still that of young voles in grams, but the trait is {trait.label}. "
            'Set it to the sizes of the young, or set model.recruitment to "joint".'
        )
