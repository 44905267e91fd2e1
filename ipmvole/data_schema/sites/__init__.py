"""This package deals with sites, each with its own trapped steps, intervals and effort."""
