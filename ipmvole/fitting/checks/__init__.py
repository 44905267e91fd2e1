"""This package sets the fitted model beside the data."""
