"""What the operator sets: one file for each control, with its bounds, its cost and any constraints of its own."""
