"""The stages that add columns to the households that a method makes."""
