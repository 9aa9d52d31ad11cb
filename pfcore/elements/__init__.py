"""One file for each kind of element: its fields, its checks, and the primitives that it lowers to."""
