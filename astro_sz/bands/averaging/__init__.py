"""What bands read of a sky."""
