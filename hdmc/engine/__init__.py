"""From a study to stored fits: the plan, the workers and the store."""
