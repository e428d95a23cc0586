"""Runs a synthesis in batches, on threads or a Dask cluster."""
