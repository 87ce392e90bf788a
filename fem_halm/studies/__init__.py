"""Refinement studies, sweeps, upscaling, and the papers' experiments."""
