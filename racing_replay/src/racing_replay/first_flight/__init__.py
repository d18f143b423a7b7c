"""The two files that a new aircraft needs, from what its owner has at hand."""
