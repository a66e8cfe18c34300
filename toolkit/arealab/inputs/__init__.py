"""Reading tables and graphs, and the one join by id."""
