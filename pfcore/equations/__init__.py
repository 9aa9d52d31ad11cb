"""F(x) = 0 and its Jacobian, with a file for each device."""
