"""Reading users' files and framing ours. Nothing here is public."""

__all__: list[str] = []
