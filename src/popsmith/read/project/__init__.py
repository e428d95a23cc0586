"""Turns a project file into a problem."""
