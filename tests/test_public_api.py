"""What is public is kept for good, and imports run one way."""

import ast
import dataclasses
import inspect
import re
from pathlib import Path

import pytest

import dependogram as dg

PINNED = Path(__file__).parent / "data" / "public_api.txt"
PACKAGE = Path(dg.__file__).parent
# From the top down: a part may import only from those after it.
LAYERS = """
    __init__ _api _plotting _report _planning _null _theory _algorithms _margins _combinations
    _laws families _subsets _input _parallel _executors _progress _optional _warnings _types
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


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_point_down(layer):
    assert {path.stem for path in PACKAGE.iterdir()} - {"py", "__pycache__"} == set(LAYERS)
    files = [*PACKAGE.glob(f"{layer}.py"), *PACKAGE.glob(f"{layer}/*.py")]
    for file in files:
        depth = len(file.relative_to(PACKAGE).parts)
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.level == depth:
                target = re.split(r"\.", node.module or node.names[0].name)[0]
                assert LAYERS.index(target) > LAYERS.index(layer), f"{file.name} imports {target}"
