"""Turns a grid of text into counts, with their labels and zones."""
