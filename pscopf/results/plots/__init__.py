"""Plots of an answer, as matplotlib figures that pyplot does not know of."""
