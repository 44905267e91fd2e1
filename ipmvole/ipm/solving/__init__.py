"""The numerical work on one phase: its kernel, eigenvectors and mesh checks."""
