"""This package deals with the regressions with random effects: growth, reproduction and recruit
mass.
"""
