"""Other people's tables and maps, read to plain records."""
