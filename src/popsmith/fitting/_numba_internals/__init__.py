"""All use of Numba's internals. With a version not listed here, `fitting/compiled.py` uses stock Numba instead.

This file and `interrupts.py` must not import Numba, as the command line imports them before it reads its arguments.
"""

KNOWN_VERSIONS = ("0.62", "0.63", "0.64", "0.65", "0.66", "0.67", "0.68")

VECTOR_WIDTH = 8
"""The number of floats that `vectors.py` adds at once."""
