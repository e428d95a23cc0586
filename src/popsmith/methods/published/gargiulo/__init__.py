"""The iterative sample-free method of Gargiulo et al. (2010), and its form in Lenormand and Deffuant (2013)."""
