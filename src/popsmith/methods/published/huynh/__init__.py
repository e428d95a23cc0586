"""The two-stage sample-free method of Huynh et al. (2016)."""
