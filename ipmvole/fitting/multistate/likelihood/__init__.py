"""The chance of the capture histories given tables of rates, and its gradient."""
