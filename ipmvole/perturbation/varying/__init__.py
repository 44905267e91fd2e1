"""This package has the analyses of models whose rates depend on the population or on
covariates.
"""
