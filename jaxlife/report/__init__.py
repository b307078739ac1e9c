"""The analysis of a file, as a page to send."""
