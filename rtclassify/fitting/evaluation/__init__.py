"""Scoring models, and choosing among them."""
