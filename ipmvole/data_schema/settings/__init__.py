"""This package deals with the settings of a study: their sections, presets and files."""
