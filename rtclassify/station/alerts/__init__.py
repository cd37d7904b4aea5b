"""Rules that watch a tag and say when a person should look."""
