"""Writing results and graphs in formats that other programs read."""
