"""This package deals with whole years: the rates of each season, and of the breaks in which nothing
is trapped.
"""
