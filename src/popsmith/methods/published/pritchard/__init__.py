"""Sparse IPF and conditioned Monte Carlo from unlinked samples (Pritchard and Miller 2012)."""
