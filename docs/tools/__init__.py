"""What keeps the manual true: `python -m docs.tools.refresh` rewrites its generated pages, outputs and pictures."""
