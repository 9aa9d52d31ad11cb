"""Turns the objects of a script into native elements, with each peculiarity as an explicit field."""
