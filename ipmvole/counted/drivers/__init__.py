"""This package works out the slopes of the rates on their drivers, and the drivers' shares of the
variation in growth.
"""
