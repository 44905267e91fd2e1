"""Growth per year, and the seasons in which each rate made it differ between phases."""
