"""PSS/E RAW files and their contingency, monitored-element and subsystem lists, read by powerio."""
