"""The line schedule: towers, lengths and phasing, laid over a case that has only sequence impedances."""
