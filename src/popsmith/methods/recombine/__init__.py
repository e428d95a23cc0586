"""New households, made from what a sample shows."""
