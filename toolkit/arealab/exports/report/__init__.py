"""The report for a director: its numbers, its sentences, its figures, and the page that holds them."""
