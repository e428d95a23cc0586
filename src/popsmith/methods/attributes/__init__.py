"""The second stage of a method: adds attributes, one after another, to households that are already made."""
