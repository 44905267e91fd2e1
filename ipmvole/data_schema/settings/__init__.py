"""The settings of a study: their sections, presets and files."""
