"""This package deals with groups of animals, such as sexes or treatments, which divide a population
as sites do.
"""
