"""Contradictions between tables, levels and rules, and the least error that they force."""
