"""The Python interface, on which the command line is built. docs/python.md has examples."""
