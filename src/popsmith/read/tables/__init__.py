"""From a grid of text to counts, with their labels and zones."""
