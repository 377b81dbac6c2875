"""`Photometry`: one value for each band, with its errors."""
