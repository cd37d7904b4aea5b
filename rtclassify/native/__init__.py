"""How compiled kernels hold their state and call each other. See docs/architecture.md."""
