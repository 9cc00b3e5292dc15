"""What a solve found, as labelled arrays."""
