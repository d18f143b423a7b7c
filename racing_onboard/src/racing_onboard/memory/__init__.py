"""What earlier heats have learnt: its file, how a mission uses it, and how a flight adds to it."""
