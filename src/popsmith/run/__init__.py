"""Batches, seeds, threads and Dask."""
