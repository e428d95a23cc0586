"""The second stage: attributes added one after another to households that are already made."""
