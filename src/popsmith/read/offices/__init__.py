"""Recipes for reading the downloads of statistics offices, one TOML file for each, and the code that applies them."""
