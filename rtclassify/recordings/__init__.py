"""Files to blocks, streamed, and back."""
