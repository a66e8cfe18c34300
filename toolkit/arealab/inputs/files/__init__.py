"""Opening a user's file: archives, text encodings, and formats that we refuse. It imports no other room."""
