"""Opening a file: archives, text encodings, and errors for unsupported formats. It imports no other subpackage."""
