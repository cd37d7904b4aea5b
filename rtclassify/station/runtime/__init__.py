"""The loop that takes packets from the links to the outputs, and its start and end."""
