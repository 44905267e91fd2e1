"""The passes through time are compiled with numba. They know states and tables, but no biology."""
