"""Spline densities with free knots, by reversible-jump sampling (Chen and Finkenstädt 2023)."""
