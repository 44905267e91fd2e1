"""Find the rates of a whole year: of each season, and of the breaks in which nothing is trapped."""
