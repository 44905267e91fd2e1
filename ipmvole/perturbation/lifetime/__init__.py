"""Follow individuals through their lives, for life-history summaries and life tables."""
