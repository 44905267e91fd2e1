"""Results as sentences and tables, for both the summary and the report."""
