"""Run the examples, and renew the figures that the pages show."""

import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

from PIL import Image

DOCS = Path(__file__).resolve().parent


def shown_figures():
    """Return the names of the figures that the manual and the README show."""
    pages = [*DOCS.glob("*.rst"), DOCS.parent / "README.md"]
    texts = (page.read_text(encoding="utf-8") for page in pages)
    return {name for text in texts for name in re.findall(r"figures/(\w+\.png)", text)}


def main():
    with tempfile.TemporaryDirectory() as folder:
        for script in sorted(DOCS.glob("examples/*.py")):
            environment = {**os.environ, "MPLBACKEND": "Agg"}
            subprocess.run([sys.executable, script], cwd=folder, env=environment, check=True)
        for name in shown_figures():
            # A palette makes the file a third of the size.
            with Image.open(Path(folder, name)) as image:
                small = image.convert("RGB").quantize(dither=Image.Dither.NONE)
            small.save(DOCS / "figures" / name, optimize=True)


if __name__ == "__main__":
    main()
