"""ActivitySim's households and persons."""
