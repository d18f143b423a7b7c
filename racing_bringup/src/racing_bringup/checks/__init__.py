"""What ``race check`` looks at."""
