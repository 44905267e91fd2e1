"""The figures, each a function that draws on given axes or on a new sheet."""
