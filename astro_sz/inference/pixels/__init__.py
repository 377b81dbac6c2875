"""A separate fit of a spectrum to every pixel of a stack of maps."""
