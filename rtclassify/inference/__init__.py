"""Filters, smoothers and decoders. They see arrays only, and know nothing of features or files."""
