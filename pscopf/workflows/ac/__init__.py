"""Holding a plan in AC: a loop round the one declaration, which brings it losses and derated limits."""
