"""What a telescope and its map-maker do to each angular scale."""
