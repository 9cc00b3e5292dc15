"""Writing an answer into a copy of the grid that it was found on."""
