"""The region that a search covers, its starts, and the searches over it."""
