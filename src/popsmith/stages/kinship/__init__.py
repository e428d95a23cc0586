"""The links between partners, and from children to their parents. They are added once persons have their ids."""
