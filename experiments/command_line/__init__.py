"""What the `restock` command shows."""
