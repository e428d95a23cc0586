"""Assigns persons to schools, workplaces or any other kind of place."""
