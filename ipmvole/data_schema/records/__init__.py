"""This package leads from the rows of an export to one capture for each animal and step."""
