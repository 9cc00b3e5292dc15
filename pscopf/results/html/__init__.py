"""The parts of the HTML pages, as plain text that the templates escape."""
