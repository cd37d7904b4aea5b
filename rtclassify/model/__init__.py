"""What a model is: its parts, its file, and ways to import one."""
