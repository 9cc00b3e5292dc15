"""pscopf's own grids, which exist only in Python: a `Grid` of tables, and the network of a result."""
