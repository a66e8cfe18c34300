"""Getting a reader from an install to a running chapter."""
