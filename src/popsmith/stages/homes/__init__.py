"""Placing households in buildings, or at points inside their zones."""
