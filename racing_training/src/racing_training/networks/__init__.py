"""The networks in torch, their two training stages, and export for flight."""
