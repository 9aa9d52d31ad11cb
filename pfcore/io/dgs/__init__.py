"""PowerFactory: DGS exports in ASCII, with their towers and phasing."""
