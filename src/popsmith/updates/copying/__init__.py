"""Meets new tables with copies of the old households, so that each zone keeps its character."""
