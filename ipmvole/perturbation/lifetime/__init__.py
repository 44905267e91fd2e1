"""What becomes of an individual: life-history summaries and life tables."""
