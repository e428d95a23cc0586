"""All use of Numba's internals. `fitting/compiled.py` falls back to stock Numba on a version not listed here."""
