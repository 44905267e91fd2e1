"""Prepare what the likelihood takes from a study, whatever the formulas and parameters."""
