"""Many independent solves of one study: planned here, run on Dask, kept in a folder."""
