"""This package works out abundance, fecundity, recruit mass and the accounts, from the numbers of a
joint fit.
"""
