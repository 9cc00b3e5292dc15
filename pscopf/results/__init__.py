"""What a solve or a check found: its catalogue, its file, and its views as text, JSON, CSV, plots and HTML."""
