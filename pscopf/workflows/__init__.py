"""From a study to a checked answer."""
