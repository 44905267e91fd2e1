"""This package deals with the phase of each step, as given or from the counts."""
