"""The phase of each step, as given or from the counts."""
