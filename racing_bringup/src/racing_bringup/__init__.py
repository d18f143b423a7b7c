"""Launch files and the command line."""
