"""Do the numerical work on one phase: its kernel, its eigenvectors and the checks of its mesh."""
