"""Each side of a race runs in a process of its own, so that it can have its own Python and its own peak memory."""
