"""This package finds what made the numbers and masses that were counted, beside what λ says of a
lasting phase.
"""
