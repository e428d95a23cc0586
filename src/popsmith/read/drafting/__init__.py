"""Drafting a project file from what the tables look like."""
