"""Reads samples and populations, which are files with a row for each household or person."""
