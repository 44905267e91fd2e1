"""What makes phases differ, and what would change them: LTRE, sensitivities and life history."""

from ipmvole.perturbation.analysis import LTRE, Analysis
from ipmvole.perturbation.curves import stable_structure, vital_rate_table
from ipmvole.perturbation.lifetime.summaries import life_history
from ipmvole.perturbation.lifetime.tables import life_table
from ipmvole.perturbation.overview import growth_rates
from ipmvole.perturbation.prospective import sensitivity
from ipmvole.perturbation.retrospective.by_mass import contributions_by_mass
from ipmvole.perturbation.retrospective.contributions import ltre
from ipmvole.perturbation.sequences import periodic_growth, project
from ipmvole.perturbation.stochastic import stochastic_growth
from ipmvole.perturbation.varying.equilibria import equilibrium

__all__ = [
    "LTRE",
    "Analysis",
    "contributions_by_mass",
    "equilibrium",
    "growth_rates",
    "life_history",
    "life_table",
    "ltre",
    "periodic_growth",
    "project",
    "sensitivity",
    "stable_structure",
    "stochastic_growth",
    "vital_rate_table",
]
