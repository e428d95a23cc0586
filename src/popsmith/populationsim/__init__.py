"""A PopulationSim project, translated into the ordinary problem."""
