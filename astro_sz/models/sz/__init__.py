"""The SZ models. Each says only which moments its parameters give."""
