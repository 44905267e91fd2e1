"""This module draws figures of random environments and of life events, for any life cycle."""

from ipmvole.report.figures.life_cycle.events import plot_life_events
from ipmvole.report.figures.life_cycle.stochastic import (
    plot_extinction_risk,
    plot_random_ltre,
    plot_stochastic_growth,
    plot_stochastic_sensitivity,
)

__all__ = [
    "plot_extinction_risk",
    "plot_life_events",
    "plot_random_ltre",
    "plot_stochastic_growth",
    "plot_stochastic_sensitivity",
]
