"""This package deals with the mode of the likelihood, its Hessian, the session variances, and the
choice of parts.
"""
