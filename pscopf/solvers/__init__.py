"""Solver back-ends behind one protocol."""
