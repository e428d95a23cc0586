"""How `assemble` makes the households of a country: it simulates a pool of families, and fits that to the tables."""
