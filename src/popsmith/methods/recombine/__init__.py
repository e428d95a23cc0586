"""The `recombine` method, which makes new households from models of a sample."""
