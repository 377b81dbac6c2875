"""Other people's tables of measurements."""
