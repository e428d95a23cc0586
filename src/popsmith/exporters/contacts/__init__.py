"""Contact networks for epidemic models."""
