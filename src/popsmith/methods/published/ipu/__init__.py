"""Iterative proportional updating (Ye et al. 2009), as Lenormand and Deffuant (2013) state it."""
