"""Series of counts: reading them, and describing their fluctuations."""
