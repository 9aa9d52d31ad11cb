"""Solves a model's equations. It works on arrays alone."""
