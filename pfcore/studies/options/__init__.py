"""The cures of each kind, side by side: proposed at the critical steps, and confirmed by full power flows."""
