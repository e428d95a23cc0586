"""Changing an existing population as little as new tables need."""
