"""The public functions, built from the layers below."""
