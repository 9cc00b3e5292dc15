"""Exact screening: the scan for broken limits, the working set of rows, and the loop between them."""
