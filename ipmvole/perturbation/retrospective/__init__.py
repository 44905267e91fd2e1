"""Explain the differences between phases by their vital rates, with an LTRE."""
