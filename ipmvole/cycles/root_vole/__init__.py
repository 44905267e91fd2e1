"""This individual-based model of root voles comes with the experiments that were run on it."""
