"""Everything that writes an output folder."""
