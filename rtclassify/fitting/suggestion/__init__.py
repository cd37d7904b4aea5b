"""Which stretches of a recording are most worth labelling."""
