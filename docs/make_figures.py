"""Run the examples, and renew the figures that the pages show.

Name some examples to run only those: ``python docs/make_figures.py prediction nine_bands``.
"""

import argparse
import contextlib
import re
import runpy
import tempfile
from pathlib import Path
from unittest import mock

import matplotlib.pyplot as plt
from matplotlib.figure import Figure

DOCS = Path(__file__).resolve().parent
# In pixels: twice the width of a page's column, which is sharp on a dense screen.
WIDTH = 1500


def shown_figures():
    """Return the names of the figures that the manual and the README show."""
    pages = [*DOCS.glob("*.rst"), DOCS.parent / "README.md"]
    texts = (page.read_text(encoding="utf-8") for page in pages)
    return {name for text in texts for name in re.findall(r"figures/(\w+\.png)", text)}


def run_example(name, *arguments):
    """Run an example in a scratch folder. Return its variables, and its figures by file."""
    figures = {}

    def keep(figure, path, **options):
        figures[Path(path).name] = figure

    with (
        tempfile.TemporaryDirectory() as folder,
        contextlib.chdir(folder),
        mock.patch.object(Figure, "savefig", keep),
        mock.patch("sys.argv", [name, *arguments]),
    ):
        return runpy.run_path(str(DOCS / "examples" / f"{name}.py")), figures


def renew(name, folder=DOCS / "figures", arguments=()):
    """Store those figures of one example that a page shows."""
    _, figures = run_example(name, *arguments)
    for file in sorted(shown_figures() & set(figures)):
        # In true colour: a palette would put false rings into smooth maps.
        dpi = WIDTH / figures[file].get_figwidth()
        figures[file].savefig(folder / file, dpi=dpi, pil_kwargs={"optimize": True})
        print(f"Wrote {folder / file}")
    plt.close("all")


def main():
    examples = sorted(path.stem for path in DOCS.glob("examples/*.py"))
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="examples to run; by default all")
    parser.add_argument("--nika2", type=Path, help="the folder that nika2_cluster needs")
    options = parser.parse_args()
    names = [Path(name).stem for name in options.names]
    if unknown := sorted(set(names) - set(examples)):
        parser.error(f"No example is named {unknown[0]}. They are {', '.join(examples)}.")
    plt.switch_backend("Agg")
    for name in names or examples:
        if name != "nika2_cluster":
            renew(name)
        elif options.nika2:
            renew(name, arguments=[str(options.nika2.resolve())])
        else:
            print("Left nika2_cluster as it is: its data need --nika2.")


if __name__ == "__main__":
    main()
