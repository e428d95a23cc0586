"""Lenormand and Deffuant's experiment: methods side by side against a known population."""
