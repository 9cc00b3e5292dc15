"""Summaries for the terminal: the verdict first, and long tables cut to what matters."""
