"""This package turns results into sentences and tables, for both the summary and the report."""
