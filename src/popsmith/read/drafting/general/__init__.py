"""Drafts a project from any tables: sums among the numbers give their structure, and names label it."""
