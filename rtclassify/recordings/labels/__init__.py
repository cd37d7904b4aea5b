"""Diaries and annotations, and which rows they label."""
