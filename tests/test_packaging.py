import ast
import graphlib
import importlib.util
import os
import re
import shutil
import subprocess
import sys
import tomllib
import zipfile
from pathlib import Path

import attrs
import numpy as np
import pytest

from asktell.search import Context

FOLDERS = {"asktell": "asktell", "strategies": "asktell/strategies", "problems": "asktell/problems"}
DEVELOPMENT_EXTRAS = {"all", "demo", "test", "dev", "docs", "bench"}


@pytest.fixture(scope="module")
def wheel(root, tmp_path_factory):
    source = tmp_path_factory.mktemp("source")
    for name in FOLDERS:
        shutil.copytree(root / name, source / name)
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(root / name, source)
    subprocess.run([sys.executable, "-m", "build", "-wn"], cwd=source, check=True, capture_output=True)
    return next(source.glob("dist/*.whl"))


def test_the_wheel_holds_every_module_under_one_name(root, wheel):
    with zipfile.ZipFile(wheel) as archive:
        packed = {name for name in archive.namelist() if ".dist-info/" not in name}
    assert packed == {
        f"{package}/{path.relative_to(root / folder).as_posix()}"
        for folder, package in FOLDERS.items()
        for path in (root / folder).rglob("*")
        if path.suffix in (".py", ".typed")
    }


@pytest.mark.parametrize("in_checkout", [False, True])
def test_an_ordinary_install_works_beside_the_users_own_modules(root, wheel, tmp_path, in_checkout):
    with zipfile.ZipFile(wheel) as archive:
        archive.extractall(tmp_path / "site")
    for name in ("problems", "strategies"):
        (tmp_path / f"{name}.py").write_text("raise SystemExit('the user\\'s own module was imported')")
    code = """if True:
        import asktell, asktell.problems
        booth = asktell.problems.get("booth")
        print(asktell.minimize(booth, booth.bounds, budget=400, seed=1).x.round(1), asktell.problems.__file__)
    """
    # -S leaves out the editable install, which is hooked in through the site module.
    path = [tmp_path / "site", *(Path(module.__file__).parent.parent for module in (np, attrs))]
    environment = {**os.environ, "PYTHONPATH": os.pathsep.join(map(str, path))}
    folder = root if in_checkout else tmp_path
    output = subprocess.check_output([sys.executable, "-S", "-c", code], cwd=folder, env=environment, text=True)
    assert output.startswith(f"[1. 3.] {tmp_path / 'site'}")


def test_importing_asktell_loads_nothing_heavy():
    code = "import sys, numpy; before = set(sys.modules); import asktell; print(*set(sys.modules) - before)"
    loaded = set(subprocess.check_output([sys.executable, "-c", code], text=True).split())
    assert not loaded & {"asktell.strategies", "asktell.problems", "importlib.metadata", "zipfile", "subprocess"}
    assert {name.split(".")[0] for name in loaded} - set(sys.stdlib_module_names) == {"asktell", "attr", "attrs"}


def test_every_requirement_has_a_lowest_version_and_all_holds_every_feature(root):
    project = tomllib.loads((root / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    extras = project["optional-dependencies"]
    included = {name: set() for name in extras}
    for name, requirements in {"required": project["dependencies"], **extras}.items():
        for requirement in requirements:
            if own := re.fullmatch(r"asktell\[(.+)\]", requirement):
                included[name] |= set(own[1].split(","))
            else:
                assert ">=" in requirement
    assert set().union(*included.values()) <= set(extras)  # pip only warns about an unknown extra
    assert included["all"] == set(extras) - DEVELOPMENT_EXTRAS


def test_the_package_has_at_most_six_loose_modules(root):
    assert len(list((root / "asktell").glob("*.py"))) <= 6


def is_private(name):
    return name.startswith("_") and not name.endswith("__")


def private_uses(source, package):
    """Return the private parts of asktell and of a context that a module of `package` imports or uses."""

    def last_name(node):
        return getattr(node, "attr", getattr(node, "id", None))

    nodes = list(ast.walk(ast.parse(source)))
    imports = []  # pairs of a local name and the dotted name that it stands for
    for node in nodes:
        if isinstance(node, ast.Import):
            imports += [(alias.asname or alias.name.split(".")[0], alias.name) for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            module = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
            imports += [(alias.asname or alias.name, f"{module}.{alias.name}") for alias in node.names]
    core = [(local, name) for local, name in imports if re.match(r"asktell(?!\.strategies\b)\b", name)]
    found = [name for _, name in core if any(map(is_private, name.split(".")))]

    # A context is recognized by its name, or under any other name by the private members that the class has.
    owners = {"context", "ctx", *(local for local, _ in core)}
    for node in nodes:
        if isinstance(node, ast.Attribute) and is_private(node.attr):
            owner = last_name(node.value)
            if owner in owners or (owner != "self" and node.attr in dir(Context)):
                found.append(ast.unparse(node))
    return found


def test_strategies_use_only_the_public_api(root):
    found = {}
    for path in (root / "strategies").rglob("*.py"):
        relative = path.relative_to(root)
        if uses := private_uses(path.read_text(encoding="utf-8"), ".".join(["asktell", *relative.parent.parts])):
            found[relative.as_posix()] = uses
    assert found == {}


@pytest.mark.parametrize(
    ("source", "is_allowed"),
    [
        ("from asktell._util import checks", False),
        ("from asktell.search import _base", False),
        ("import asktell._core.state", False),
        ("from ..._util.types import Array", False),
        ("import asktell; asktell._core", False),
        ("from asktell.search import checks as c; c._helper()", False),
        ("self.context._anything", False),
        (f"other = self.context; other.{next(filter(is_private, dir(Context)))}", False),
        ("from asktell.search import Context; self.context.dim; self._own", True),
        ("from .._numerics import _helper", True),
    ],
)
def test_private_uses_are_detected(source, is_allowed):
    assert (private_uses(source, "asktell.strategies._local") == []) == is_allowed


def test_nothing_imports_the_strategies_or_problems_by_folder_name(root):
    for path in (path for folder in FOLDERS for path in (root / folder).rglob("*.py")):
        assert not re.search(r"^\s*(from|import) (strategies|problems)\b", path.read_text(encoding="utf-8"), re.M), path


def test_no_modules_import_each_other(root):
    # import-linter orders the folders. This also finds cycles within one folder.
    paths = {
        ".".join(Path(package, path.relative_to(root / folder)).with_suffix("").parts).removesuffix(".__init__"): path
        for folder, package in FOLDERS.items()
        for path in (root / folder).rglob("*.py")
    }
    needs = {name: set() for name in paths}
    for name, path in paths.items():
        package = name if path.stem == "__init__" else name.rpartition(".")[0]
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom):
                module = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
                needs[name] |= {f"{module}.{a.name}" if f"{module}.{a.name}" in paths else module for a in node.names}
    assert set(graphlib.TopologicalSorter(needs).static_order()) >= set(paths)  # it raises CycleError


def test_another_package_adds_a_strategy_through_its_entry_point(root, tmp_path):
    shutil.copytree(root / "examples/own_strategy", tmp_path / "source")
    install = [
        "pip",
        "install",
        "--no-index",
        "--no-build-isolation",
        "--target",
        tmp_path / "site",
        tmp_path / "source",
    ]
    subprocess.run([sys.executable, "-m", *install], check=True, capture_output=True)
    code = "import asktell; asktell.create('narrow', [(0, 1)], rate=0.5).save('c')"
    environment = {**os.environ, "PYTHONPATH": str(tmp_path / "site")}
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, env=environment, check=True)
    code = "import asktell; print(asktell.load('c'))"
    assert subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, env=environment).startswith(b"Narrow")
