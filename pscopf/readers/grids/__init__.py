"""One folder for each grid format."""
