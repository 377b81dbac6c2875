"""The public interface, and what importing it costs."""

import ast
import inspect
import re
import subprocess
import sys
from functools import cache, reduce
from graphlib import TopologicalSorter
from importlib import import_module
from pathlib import Path

import pytest
from astropy.modeling import Model, Parameter
from numpy.typing import ArrayLike

import astro_sz
from tests.helpers import DATA

ROOT = Path(astro_sz.__file__).parent
# A package imports only those of a lower number.
LAYERS = {
    "exceptions": 0,
    "_support": 1,
    "units": 2,
    "plotting": 3,
    "tables": 3,
    "_geometry": 3,
    "engine": 4,
    "models": 5,
    "bands": 6,
    "measurements": 7,
    "gas": 8,
    "scenes": 9,
    "inference": 10,
    "serialization": 11,
}


def signature(function):
    parameters = inspect.signature(function).parameters.values()
    bare = [parameter.replace(annotation=parameter.empty) for parameter in parameters]
    return str(inspect.Signature(bare))


def describe(name, thing):
    if inspect.ismodule(thing):
        for member in thing.__all__:
            yield from describe(f"{name}.{member}", getattr(thing, member))
    elif not inspect.isclass(thing):
        yield name + signature(thing)
    elif issubclass(thing, Exception):
        yield f"{name} < {thing.__base__.__name__}"
    else:
        yield name + signature(thing)
        inherited = dir(Model) if issubclass(thing, Model) else []
        for member in dir(thing):
            owner = next(base for base in thing.__mro__ if member in vars(base))
            ours = owner.__module__.startswith("astro_sz") and member not in inherited
            if ours and not member.startswith("_"):
                value = getattr(thing, member)
                if hasattr(value, "bounds"):
                    detail = f" = {value.default:g} {value.unit or ''}".rstrip()
                    detail += ", fixed" * value.fixed
                else:
                    detail = signature(value) if callable(value) else ""
                yield f"{name}.{member}{detail}"


def public_api():
    returned = [
        line
        for line in describe("fit_maps()", astro_sz.MapFit)
        if line.startswith("fit_maps().")
    ]
    return sorted([*describe("astro_sz", astro_sz), *returned])


def test_public_names_and_signatures():
    """A released line may gain optional arguments, but may never go."""
    pinned = (DATA / "public_api.txt").read_text(encoding="utf-8").splitlines()
    assert public_api() == pinned


def public_things():
    """Return each public function, class, method and property by its name, and only once."""
    found = {}
    for line in describe("astro_sz", astro_sz):
        name = re.match(r"[.\w]+", line)[0]
        thing = reduce(getattr, name.split(".")[1:], astro_sz)
        if not isinstance(thing, Parameter):  # the class's docstring describes those
            found.setdefault(getattr(thing, "__func__", thing), name)
    return {name: thing for thing, name in found.items()}


def sections(docstring):
    """Map the heading of each numpydoc section to its text."""
    _, *parts = re.split(r"^(\w[\w ]*)\n-{3,}\n", docstring, flags=re.MULTILINE)
    return dict(zip(parts[::2], parts[1::2], strict=True))


def faults_in_help(thing):
    """Yield what ``help(thing)`` fails to teach."""
    docstring = inspect.cleandoc(thing.__doc__ or "")
    if not docstring:
        yield "no docstring"
    if not callable(thing) or (inspect.isclass(thing) and issubclass(thing, Exception)):
        return
    found, call = sections(docstring), inspect.signature(thing)
    entries = found.get("Parameters", "") + found.get("Other Parameters", "")
    # An entry is a line that is not indented: names, a colon and a type.
    headings = " ".join(re.findall(r"^(?=\S)[^:\n]+", entries, flags=re.MULTILINE))
    named, arguments = set(re.findall(r"\w+", headings)), set(call.parameters) - {"self", "cls"}
    if missing := sorted(arguments - named):
        yield f"Parameters lacks {', '.join(missing)}"
    takes_any = any(p.kind is p.VAR_KEYWORD for p in call.parameters.values())
    if not takes_any and (extra := sorted(named - arguments)):
        yield f"Parameters names {', '.join(extra)}, which it does not take"
    has_result = not inspect.isclass(thing) and call.return_annotation not in (None, "None")
    if has_result and not {"Returns", "Yields"} & set(found):
        yield "no Returns"
    types = [call.return_annotation, *(p.annotation for p in call.parameters.values())]
    if (longest := max(len(inspect.formatannotation(kind)) for kind in types)) > 90:
        yield f"a type prints as {longest} characters"


def test_help_teaches_every_public_name():
    things = public_things().items()
    assert [
        f"{name}: {fault}" for name, thing in things for fault in faults_in_help(thing)
    ] == []


def test_a_poor_docstring_is_noticed():
    def function(x: ArrayLike, y) -> float:
        """Add.

        Parameters
        ----------
        x, z : float
            What y is added to.
        """

    found = [fault.split()[1] for fault in faults_in_help(function)]
    assert found == ["lacks", "names", "Returns", "type"]


@pytest.mark.parametrize(
    "name",
    ["", ".bands", ".engine", ".exceptions", ".gas", ".inference", ".measurements", ".models"],
)
def test_dir_shows_only_public_names(name):
    package = import_module(f"astro_sz{name}")
    assert {name for name in dir(package) if not name.startswith("__")} == set(package.__all__)


@cache
def import_graph():
    """Map each module, as a tuple of names below astro_sz, to the modules it imports."""
    files = {path.relative_to(ROOT).with_suffix("").parts: path for path in ROOT.rglob("*.py")}

    def resolve(name):
        return next((found for found in (name, (*name, "__init__")) if found in files), None)

    graph = {module: set() for module in files}
    for module, path in files.items():
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.level:
                base = (*module[: -node.level], *filter(None, (node.module or "").split(".")))
                graph[module] |= {resolve((*base, a.name)) or resolve(base) for a in node.names}
    del graph["__init__",]
    return graph


def test_imports_run_one_way():
    for module, targets in import_graph().items():
        for target in targets:
            assert target[0] == module[0] or LAYERS[target[0]] < LAYERS[module[0]], module


def test_packages_take_only_what_others_offer():
    for module, targets in import_graph().items():
        for target in targets:
            offered = target[1:] in ((), ("__init__",))
            assert target[0] == module[0] or offered, (module, target)


def test_no_import_circles():
    graph = import_graph()
    assert set(TopologicalSorter(graph).static_order()) == set(graph)


def test_the_engine_knows_no_models():
    for path in (ROOT / "engine").rglob("*.py"):
        assert "astropy.modeling" not in path.read_text(encoding="utf-8"), path


def test_a_package_that_loads_late_is_still_an_attribute():
    script = "import astro_sz; print(astro_sz.bands.Bandpass is astro_sz.Bandpass)"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).split() == [
        "True"
    ]


def test_released_imports_keep_working():
    from astro_sz.inference import Photometry

    assert Photometry is astro_sz.Photometry


def test_heavy_packages_load_only_when_used():
    script = (
        "import sys, astropy.modeling; before = set(sys.modules); "
        "from astro_sz import *; print(*set(sys.modules) - before)"
    )
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    heavy = {
        "specutils",
        "matplotlib",
        "dask",
        "emcee",
        "corner",
        "asdf",
        "h5py",
        "tqdm",
        "reproject",
        "astropy_healpix",
        "photutils",
        "yt",
    }
    assert "astro_sz.inference" in loaded
    assert not heavy & set(loaded)


def test_fitting_maps_and_readers_load_only_when_used():
    script = "import sys, astro_sz; assert 'Posterior' in dir(astro_sz); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    later = tuple(
        f"astro_sz.{name}." for name in ("bands", "gas", "inference", "measurements", "tables")
    )
    assert [name for name in loaded if name.startswith(later)] == []
