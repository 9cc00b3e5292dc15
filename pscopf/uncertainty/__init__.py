"""Wind samples, the sets made from them, and the guarantees that they earn."""
