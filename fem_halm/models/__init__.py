"""Convex energies under a linear constraint, in UFL. Knows no solver options and no files."""
