"""This package leads from the tags that were written to the animals that wore them."""
