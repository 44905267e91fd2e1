"""This package takes a study; fitted vital rates out."""

from ipmvole.fitting.api import fit, fit_seasons
from ipmvole.fitting.model import Model, load_model

__all__ = ["Model", "fit", "fit_seasons", "load_model"]
