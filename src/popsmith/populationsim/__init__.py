"""PopulationSim's conventions: its projects translated into a problem, and a population into its files."""
