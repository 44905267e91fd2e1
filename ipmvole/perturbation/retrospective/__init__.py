"""The LTRE: composites of two phases, their responses, and how differences are shared out."""
