"""This module draws figures of population cycles. Each function draws on the axes it is given, and
returns them.
"""

from ipmvole.report.figures.cycles.descriptors import plot_descriptors
from ipmvole.report.figures.cycles.root_vole import plot_patterns, plot_screening
from ipmvole.report.figures.cycles.series import (
    plot_kill_rates,
    plot_predators,
    plot_series,
    plot_trajectory,
)
from ipmvole.report.figures.cycles.sweeps import plot_sweep

__all__ = [
    "plot_descriptors",
    "plot_kill_rates",
    "plot_patterns",
    "plot_predators",
    "plot_screening",
    "plot_series",
    "plot_sweep",
    "plot_trajectory",
]
