"""Formulas, their model matrices, and the data that bear on them."""
