"""This package draws the figures, each a function that draws on given axes or on a new sheet."""
