"""Lines to named columns, and back."""
