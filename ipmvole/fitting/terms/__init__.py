"""Turn formulas into model matrices, and find the data that bear on them."""
