"""Fits tables of levels that cross, by making the population piece by piece."""
