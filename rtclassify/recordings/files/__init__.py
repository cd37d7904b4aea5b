"""From what the user typed to bytes and lines."""
