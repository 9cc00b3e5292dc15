"""Probabilistic N-1 secure dispatch under wind uncertainty."""
