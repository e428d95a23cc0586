"""The methods. Each takes the same problem and returns the same population."""
