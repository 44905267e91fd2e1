"""This package deals with formulas, their model matrices, and the data that bear on them."""
