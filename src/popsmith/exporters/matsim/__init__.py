"""MATSim's population and households."""
