"""A network as arrays and labels. It holds no element records."""
