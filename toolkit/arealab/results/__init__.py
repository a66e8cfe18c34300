"""`Fit`, and the summaries, criteria and saving behind it."""
