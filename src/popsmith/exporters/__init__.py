"""A stored population in the formats that models read."""
