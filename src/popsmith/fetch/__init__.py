"""Downloads an office's files for a place. No other package touches the network."""
