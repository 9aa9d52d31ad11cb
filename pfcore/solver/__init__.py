"""Solves a circuit's equations. It works on arrays alone."""
