"""This package writes the report as one page."""
