"""This package does as `population`, for a fit that is conditioned on first capture.

Each capture is divided by its recapture, and recruits come from a balance or a window of mass.
"""
