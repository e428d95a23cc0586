"""The four published methods, kept close to their papers."""
