"""Writes a stored population in the formats that models read."""
