"""Answers as files and bytes. docs/results.md defines the formats, which must stay readable."""
