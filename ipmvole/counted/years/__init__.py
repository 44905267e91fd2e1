"""This package works out growth per year, and the seasons in which each rate made it differ between
phases.
"""
