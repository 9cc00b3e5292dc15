"""pandapower networks, read from their tables. pandapower itself is never imported."""
