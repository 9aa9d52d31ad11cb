"""What compiled code needs: numba's decorators and cache, and arithmetic on vector lanes."""
