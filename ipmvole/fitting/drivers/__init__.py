"""Drivers are the covariates and the density that a rate may depend on."""
