"""Fit the regressions with random effects: growth, reproduction and recruit mass."""
