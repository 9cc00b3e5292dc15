"""MATPOWER cases: `.m` files through a small interpreter, and `.mat` files."""
