"""The causes of unbalance, and what each contributes at each bus."""
