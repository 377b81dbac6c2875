"""Our own file formats, and their older versions."""
