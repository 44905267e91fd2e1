"""Give each step a phase, either from the user's files or from the counts."""
