"""From the tags that were written to the animals that wore them."""
