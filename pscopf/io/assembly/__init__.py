"""A case with all that a study says applied to it."""
