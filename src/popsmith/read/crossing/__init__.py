"""Reads the levels that do not nest with the zones."""
