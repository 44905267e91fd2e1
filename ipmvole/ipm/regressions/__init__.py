"""Make rates from regressions that were fitted elsewhere, with the uncertainty of their
coefficients.
"""
