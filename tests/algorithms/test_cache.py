"""No state of the compiled-code cache gives a wrong number."""

import importlib.util
import os
import pkgutil
import shutil
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

import dependogram as dg

numba = pytest.importorskip("numba")

TOY = """
import numpy as np
from dependogram._algorithms.jit import helper, loop

SCALE, TABLE = 2.0, np.array([1.0])

@loop(reorder=False)
def toy(x):
    return shifted(x) * SCALE * TABLE[0]

@helper
def shifted(x, step=1):
    return x + step

@loop(reorder=False)
def add_then_fail(out):
    out[0] += 1
    raise ValueError("failed")
"""


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    return tmp_path / "cache"


@pytest.fixture
def load(tmp_path, folder, monkeypatch):
    """Return a function that imports the toy afresh, as a new process would."""
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def load(source=TOY):
        (tmp_path / "toy.py").write_text(source)
        spec = importlib.util.spec_from_file_location("toy", tmp_path / "toy.py")
        module = importlib.util.module_from_spec(spec)
        monkeypatch.setitem(sys.modules, "toy", module)
        spec.loader.exec_module(module)
        return module

    return load


def files(folder):
    return sorted(path for path in folder.rglob("*") if path.is_file())


def was_loaded(function, argument=1.0, expected=4.0):
    assert function(argument) == expected
    return not function.stats.cache_misses


def start(code, path, **variables):
    variables |= {"DEPENDOGRAM_ENGINE": "numba", "PYTHONDONTWRITEBYTECODE": "1"}
    variables["PYTHONPATH"] = os.pathsep.join([str(path), os.environ.get("PYTHONPATH", "")])
    command, pipe = [sys.executable, "-W", "error", "-c", code], subprocess.PIPE
    return subprocess.Popen(command, env=os.environ | variables, stdout=pipe, stderr=pipe)


def printed(process):
    output, errors = process.communicate()
    assert (process.returncode, errors.decode()) == (0, "")
    return [float(word) for word in output.split()]


@pytest.fixture
def package(tmp_path):
    """Copy the package, without the loops that other tests have compiled beside it."""
    compiled = shutil.ignore_patterns("__pycache__")
    return shutil.copytree(Path(dg.__file__).parent, tmp_path / "dependogram", ignore=compiled)


@pytest.mark.skipif(sys.platform == "win32", reason="limits the size of files")
def test_a_full_disk_after_an_upgrade(tmp_path, folder, package):
    data = "np.random.default_rng(0).poisson(0.7, (300, 4))"
    full = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))"

    def total(ties, before="pass"):
        call = f"dg.cvm_statistics({data}, ties={ties!r}).statistics['L']"
        code = f"{before}; import numpy as np, dependogram as dg; print({call})"
        return printed(start(code, tmp_path))[0]

    total("midrank")
    assert files(folder)
    for path in package.rglob("*.py"):
        path.write_bytes(path.read_bytes() + b"# upgraded\n")
    assert total("multilinear", full) == pytest.approx(0.069368, abs=1e-6)
    assert total("multilinear") == pytest.approx(0.069368, abs=1e-6)


def test_an_upgrade_that_changes_a_helper_in_another_file(tmp_path, folder, package):
    source = TOY.replace("helper, loop", "helper, loop, smaller")
    (tmp_path / "toy.py").write_text(source.replace("x + step", "smaller(x, 3.0)"))
    code = "from toy import toy; print(toy(1.0))"
    assert printed(start(code, tmp_path)) == [2]
    assert files(folder)
    jit = package / "_algorithms" / "jit.py"
    jit.write_text(jit.read_text().replace("a if a < b else b", "b if a < b else a"))
    assert printed(start(code, tmp_path)) == [6]


def test_two_first_runs_at_once(tmp_path, load):
    load()
    code = "from toy import toy; print(toy({}), toy({}))"
    runs = [start(code.format(*order), tmp_path) for order in [(1, 0.25), (0.25, 1)]]
    assert [printed(run) for run in runs] == [[4, 2.5], [2.5, 4]]
    assert was_loaded(load().toy, 1, 4)
    assert was_loaded(load().toy, 0.25, 2.5)


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ("x + step", "x - step", 0),
        ("step=1", "step=2", 6),
        ("= 2.0", "= 3.0", 6),
        ("[1.0]", "[5.0]", 20),
        ("reorder=False", "reorder=True", 4),
    ],
)
def test_a_change_to_anything_that_a_loop_reaches(load, old, new, expected):
    assert not was_loaded(load().toy)
    assert not was_loaded(load(TOY.replace(old, new)).toy, 1.0, expected)
    assert was_loaded(load().toy)


def test_a_constant_read_through_its_module(load):
    source = TOY.replace("* SCALE", "* toys.SCALE") + "import toy as toys"
    assert not was_loaded(load(source).toy)
    assert was_loaded(load(source).toy)
    assert load(source.replace("= 2.0", "= 3.0")).toy(1.0) == 6


def test_a_named_tuple_whose_fields_change_places(load):
    source = TOY.replace("shifted(x) *", "x.a *") + "import collections\n"
    for fields, expected in ("a b", 2), ("b a", 4):
        module = load(f"{source}Pair = collections.namedtuple('Pair', {fields!r})")
        assert module.toy(module.Pair(1.0, 2.0)) == expected


def test_an_upgrade_under_a_running_process(load, tmp_path):
    running, upgraded = load(), TOY.replace("x + step", "x - step")
    (tmp_path / "toy.py").write_text(upgraded)
    assert running.toy(1.0) == 4
    assert load(upgraded).toy(1.0) == 0


def test_code_that_cannot_be_followed_is_not_cached(load, folder):
    source = TOY.replace("@helper", "from numba.extending import register_jitable as r\n@r")
    assert load(source).toy(1.0) == 4
    assert not files(folder)


def test_every_loop_of_the_package_can_be_followed():
    from dependogram._algorithms.cache import _describe

    names = [module.name for module in pkgutil.walk_packages(dg.__path__, "dependogram.")]
    values = [value for name in names for value in vars(importlib.import_module(name)).values()]
    compiled = [value for value in values if numba.extending.is_jitted(value)]
    assert len(compiled) > 5
    _describe(tuple(compiled), set(), ())


@pytest.mark.parametrize("module", [np, numba])
def test_another_version_of_a_dependency(load, monkeypatch, module):
    load().toy(1.0)
    monkeypatch.setattr(module, "__version__", module.__version__ + ".1")
    assert not was_loaded(load().toy)


def test_damaged_files_are_replaced(load, folder):
    load().toy(1)
    (other,) = files(folder)
    load().toy(1.0)
    (path,) = set(files(folder)) - {other}
    good = path.read_bytes()
    flipped = good[:500] + bytes([good[500] ^ 1]) + good[501:]
    for damaged in b"", good[: len(good) // 2], flipped, other.read_bytes():
        path.write_bytes(damaged)
        assert not was_loaded(load().toy)
        assert was_loaded(load().toy)


def test_only_files_long_unused_are_removed(load, folder):
    load().toy(1.0)
    (used,) = files(folder)
    load().toy(1)
    (unused,) = set(files(folder)) - {used}
    foreign = used.with_name("toy.pyc")
    foreign.touch()
    for path in files(folder):
        os.utime(path, (time.time() - 1e8,) * 2)
    load().toy(1.0)
    load().toy(True)
    assert [path.exists() for path in (used, unused, foreign)] == [True, False, True]


def fail(*_, **__):
    raise OSError


@pytest.mark.parametrize(
    ("target", "value"),
    [
        ("pathlib.Path.mkdir", fail),  # no folder can be written
        ("os.replace", fail),
        ("numba.core.compiler.CompileResult._reduce", None),
        ("numba.core.caching.NullCache.load_overload", lambda *other_arguments: None),
    ],
)
def test_when_nothing_can_be_cached(load, folder, monkeypatch, target, value):
    monkeypatch.setattr(target, value)
    assert load().toy(1.0) == 4
    assert not files(folder)


def test_a_folder_that_cannot_be_written_gives_way_to_the_next(load, folder, tmp_path):
    folder.touch()
    assert not was_loaded(load().toy)
    assert files(tmp_path / "__pycache__")
    assert was_loaded(load().toy)


def test_a_cache_that_is_read_only_is_used(load, monkeypatch):
    load().toy(1.0)
    for writer in "tempfile.TemporaryFile", "os.utime", "os.replace", "pathlib.Path.mkdir":
        monkeypatch.setattr(writer, fail)
    assert was_loaded(load().toy)


def test_a_cache_beside_the_package_is_used_although_another_can_be_written(load, monkeypatch):
    with monkeypatch.context() as image:
        image.setenv("NUMBA_CACHE_DIR", "")
        image.setattr(numba.config, "CACHE_DIR", "")
        assert not was_loaded(load().toy)
    assert was_loaded(load().toy)


def test_keyword_arguments_reach_the_compiler():
    from dependogram._algorithms.jit import _compile_in_background

    assert _compile_in_background(dict, [("a", 1)], b=2) == {"a": 1, "b": 2}


def test_a_failed_loop_is_not_run_again(load):
    out = np.zeros(1)
    with pytest.raises(ValueError, match="failed"):
        load().add_then_fail(out)
    assert out[0] == 1
