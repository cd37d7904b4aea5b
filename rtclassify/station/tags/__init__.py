"""From journalled packets to decisions, for each tag."""
