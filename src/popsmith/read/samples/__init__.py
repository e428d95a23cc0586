"""Samples and populations: files with a row for each household or person."""
