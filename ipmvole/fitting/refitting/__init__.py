"""This package fits a model again under another choice, from its fitted values and without a
search.
"""
