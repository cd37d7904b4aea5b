"""The state directory: the raw journal, the database, and the thread that syncs them."""
