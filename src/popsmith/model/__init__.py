"""Frozen plain data: the problem, the population and the settings of a run."""
