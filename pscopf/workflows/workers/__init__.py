"""Many independent solves, in this process or on a Dask cluster, kept in a folder so that they can resume."""
