"""The [homes] section: buildings and outlines, in one coordinate system."""
