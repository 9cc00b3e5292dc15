"""CGMES, UCTE and IIDM grids, and network objects, read by pypowsybl."""
