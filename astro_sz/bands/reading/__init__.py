"""Finding a bandpass, a beam or a transfer function in a team's file."""
