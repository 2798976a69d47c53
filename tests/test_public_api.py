"""What is public is kept for good, and imports run one way."""

import ast
import dataclasses
import functools
import graphlib
import inspect
from pathlib import Path

import pytest

import dependogram as dg

PINNED = Path(__file__).parent / "data" / "public_api.txt"
PACKAGE = Path(dg.__file__).parent
# From the top down: a part may import only from those after it.
LAYERS = """
    __init__ _api _plotting _report _notes _findings _planning _null _algorithms _designs _kernels
    _theory families _core _input _words _parallel _linalg _optional _warnings _types
""".split()  # noqa: SIM905


def public_objects():
    for module in (dg, dg.families):
        for name in sorted(module.__all__):
            value, path = getattr(module, name), f"{module.__name__}.{name}"
            yield path, value
            if inspect.isclass(value) and not issubclass(value, Warning):
                for member, attribute in inspect.getmembers(value):
                    if not member.startswith("_"):
                        yield f"{path}.{member}", attribute


def describe(path, value):
    if dataclasses.is_dataclass(value) and inspect.isclass(value):
        fields = [field.name for field in dataclasses.fields(value) if field.name[0] != "_"]
        return f"{path}: {', '.join(fields)}"
    if not (inspect.isfunction(value) or value is dg.WeightedChiSquare):
        return path
    signature = inspect.signature(value)
    bare = [p.replace(annotation=p.empty) for p in signature.parameters.values()]
    return f"{path}{signature.replace(parameters=bare, return_annotation=signature.empty)}"


def test_names_and_signatures():
    """A line may be added to the pinned file, or gain a keyword; anything else is a break."""
    assert [describe(*item) for item in public_objects()] == PINNED.read_text().splitlines()


def test_nothing_else_looks_public():
    for module in (dg, dg.families):
        assert {name for name in vars(module) if name[0] != "_"} <= {*module.__all__, "annotations"}


def test_every_public_name_has_an_example():
    callables = {path: value for path, value in public_objects() if callable(value)}
    assert [path for path, value in callables.items() if ">>>" not in value.__doc__] == []


@functools.cache
def read_modules(package):
    """Return the syntax tree of each module, by the parts of its path."""
    return {
        file.relative_to(package).with_suffix("").parts: ast.parse(file.read_text(encoding="utf-8"))
        for file in package.rglob("*.py")
    }


def import_graph(package):
    """Map each module to those it imports: at the top, in a function, or only for its types."""
    modules = read_modules(package)

    def targets(module, node):
        if isinstance(node, ast.Import):
            return [tuple(alias.name.split(".")) for alias in node.names]
        if not isinstance(node, ast.ImportFrom):
            return []
        start = (package.name, *module)[: -node.level] if node.level else ()
        source = (*start, *(node.module.split(".") if node.module else ()))
        return [(*source, alias.name) for alias in node.names]

    def holder(path):
        found = [name for name in (path, (*path, "__init__")) if name in modules]
        return found[0] if found else holder(path[:-1])

    return {
        module: {
            holder(target[1:])
            for node in ast.walk(tree)
            for target in targets(module, node)
            if target[0] == package.name
        }
        for module, tree in modules.items()
    }


def test_imports_point_down():
    assert {path.stem for path in PACKAGE.iterdir()} - {"py", "__pycache__"} == set(LAYERS)
    upward = [
        (module, target)
        for module, targets in import_graph(PACKAGE).items()
        for target in targets
        if LAYERS.index(target[0]) < LAYERS.index(module[0])
    ]
    assert upward == []


def test_no_imports_go_in_a_circle():
    graphlib.TopologicalSorter(import_graph(PACKAGE)).prepare()


@pytest.mark.parametrize(
    "back",
    [
        "def late():\n    from .first import name",
        "if TYPE_CHECKING:\n    from . import first",
        "import toy.folder.first",
        "from ..folder import name",
    ],
)
def test_a_hidden_circle_is_seen(back, tmp_path):
    folder = tmp_path / "toy" / "folder"
    folder.mkdir(parents=True)
    (folder / "__init__.py").write_text("from .first import name")
    (folder / "first.py").write_text("from .second import other")
    (folder / "second.py").write_text(back)
    with pytest.raises(graphlib.CycleError):
        graphlib.TopologicalSorter(import_graph(folder.parent)).prepare()


def test_no_class_name_is_defined_twice():
    homes = {}
    for module, tree in read_modules(PACKAGE).items():
        for node in ast.walk(tree):
            if isinstance(node, ast.ClassDef):
                homes.setdefault(node.name, []).append("/".join(module))
    assert {name: places for name, places in homes.items() if len(places) > 1} == {}
