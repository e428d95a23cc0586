"""Code that the methods share: their interface, what the rules allow, and helpers for samples and tables."""
