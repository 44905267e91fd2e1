"""This package deals with drivers: the covariates and the density that a rate may depend on."""
