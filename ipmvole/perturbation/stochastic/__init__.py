"""Populations in random environments: their growth, its causes, and their risk of extinction."""
