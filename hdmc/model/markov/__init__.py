"""Models with finitely many observed states and utility linear in its parameters."""
