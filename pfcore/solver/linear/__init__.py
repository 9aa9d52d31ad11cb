"""Sparse LU factors of the Jacobian: the ordering, the fill pattern and the numbers."""
