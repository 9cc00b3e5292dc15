"""A result as CSV tables."""
