"""Weighing the explanations of a gap between the meters and the model."""
