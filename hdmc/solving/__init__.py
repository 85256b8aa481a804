"""The Bellman step, backward induction, the fixed point, and the value of a given policy."""
