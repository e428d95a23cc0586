"""Builds households from rules and fits all tables at once."""
