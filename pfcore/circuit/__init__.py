"""The primitives that every element lowers to. The solver knows only these."""
