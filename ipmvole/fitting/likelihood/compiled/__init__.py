"""This package deals with the passes through time, compiled with numba. They know states and
tables, but no biology.
"""
