"""Questions that take many power flows: who causes the unbalance, what cures it, and what if."""
