"""The figures of population cycles, which `report.cycle_plots` offers."""
