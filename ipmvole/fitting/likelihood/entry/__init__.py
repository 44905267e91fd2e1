"""This package models how a history begins: as an entry into the population, or at a given first
capture.
"""
