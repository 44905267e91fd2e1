"""This package draws figures of growth per year, and of the drivers of the rates."""
