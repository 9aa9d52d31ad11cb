"""The search for the fewest changes of phase that cure the unbalance."""
