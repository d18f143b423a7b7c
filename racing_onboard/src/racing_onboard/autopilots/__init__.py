"""The links to flight controllers."""
