"""Models kept in the structure that a config gives them: utilities as fields, and transitions as their factors."""
