"""Results as text, plots, HTML and files."""
