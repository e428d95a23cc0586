"""What the methods share: their interface, what the rules allow, samples, and tables made ready to fit."""
