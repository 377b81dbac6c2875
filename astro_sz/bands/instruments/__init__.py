"""The bands of known instruments."""
