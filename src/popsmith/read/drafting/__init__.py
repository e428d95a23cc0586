"""Drafts a project file from what the tables look like, for `popsmith init`."""
