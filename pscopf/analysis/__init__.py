"""Solving a study, and what is done with answers: checks, explanations, comparisons and sweeps."""
