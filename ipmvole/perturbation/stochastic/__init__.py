"""Analyse growth, its causes and the risk of extinction in random environments."""
