"""Seasonal models of rodents and their predators, on one integrator."""
