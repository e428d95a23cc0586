"""From a project file to a problem."""
