"""Numbers within bands, and the bands of zones that have their own."""
