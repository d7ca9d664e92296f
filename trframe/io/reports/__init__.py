"""Solution files, charts and web pages."""
