"""Turns a file's bytes into a grid of text."""
