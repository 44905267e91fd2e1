"""The captures as a census, and fecundity and recruit mass from it."""
