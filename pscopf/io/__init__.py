"""Users' files and other tools' networks: read into grids and tables, and written back."""
