"""The fitted model beside the data."""
