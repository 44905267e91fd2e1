"""Define the settings of a study, their presets, and the files that hold them."""
