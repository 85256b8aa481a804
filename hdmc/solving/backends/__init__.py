"""The ways of multiplying by the transitions and of solving linear systems in them. Callers see none of these."""
