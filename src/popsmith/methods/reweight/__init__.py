"""Picks sample households to fit all tables at all levels at once."""
