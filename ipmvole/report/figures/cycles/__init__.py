"""This package draws the figures of population cycles, which `report.cycle_plots` offers."""
