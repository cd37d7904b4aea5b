"""How likely a step's features are in each state: one file a family."""
