"""Survival, maturation and recapture, from one capture-recapture likelihood."""
