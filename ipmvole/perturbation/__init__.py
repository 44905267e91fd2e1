"""Ask what makes phases differ and what would change them: LTRE, sensitivities and life history."""

from ipmvole.perturbation.analysis import LTRE, Analysis
from ipmvole.perturbation.curves import stable_structure, vital_rate_table
from ipmvole.perturbation.lifetime.events import life_events
from ipmvole.perturbation.lifetime.summaries import life_history
from ipmvole.perturbation.lifetime.tables import life_table
from ipmvole.perturbation.overview import growth_rates
from ipmvole.perturbation.prospective import sensitivity
from ipmvole.perturbation.retrospective.by_mass import contributions_by_mass
from ipmvole.perturbation.retrospective.contributions import ltre
from ipmvole.perturbation.sequences import periodic_growth, project
from ipmvole.perturbation.stochastic.elasticities import stochastic_sensitivity
from ipmvole.perturbation.stochastic.extinction import extinction_risk
from ipmvole.perturbation.stochastic.growth import stochastic_growth
from ipmvole.perturbation.stochastic.variance import random_ltre
from ipmvole.perturbation.varying.equilibria import equilibrium

__all__ = [
    "LTRE",
    "Analysis",
    "contributions_by_mass",
    "equilibrium",
    "extinction_risk",
    "growth_rates",
    "life_events",
    "life_history",
    "life_table",
    "ltre",
    "periodic_growth",
    "project",
    "random_ltre",
    "sensitivity",
    "stable_structure",
    "stochastic_growth",
    "stochastic_sensitivity",
    "vital_rate_table",
]
