"""This package leads from nights to sessions, and from sessions to a grid of time steps."""
