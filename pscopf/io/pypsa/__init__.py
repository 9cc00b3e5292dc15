"""PyPSA networks: objects, netCDF files and CSV folders."""
