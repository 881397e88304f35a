"""A hash of all the source that a module's kernels can depend on."""

import ast
import hashlib
import sys
from functools import cache
from importlib.util import resolve_name
from pathlib import Path

_first_read: dict[Path, bytes] = {}


def source_digest(module: str) -> str:
    """Hash a module and all that it imports, however indirectly, of its own package and this one.

    Only names and contents count, and neither where the files are nor when they were written.
    """
    packages = {name.partition(".")[0]: _import_root(name) for name in (module, __name__)}
    files = {module: Path(str(sys.modules[module].__file__))}
    sources: dict[str, bytes] = {}
    while unread := files.keys() - sources.keys():
        name = unread.pop()
        file = files[name]
        source = file.read_bytes()
        # A process that outlives an upgrade runs some of each version, and so must match neither.
        sources[name] = _first_read.setdefault(file, source) + source
        package = name if file.stem == "__init__" else name.rpartition(".")[0]
        for imported in _imported_names(source, package):
            if root := packages.get(imported.partition(".")[0]):
                files = _defining_module(imported, root) | files
    return hashlib.sha256(repr(sorted(sources.items())).encode()).hexdigest()[:16]


def _import_root(module: str) -> Path:
    file = Path(str(sys.modules[module].__file__)).absolute()
    return file.parents[module.count(".") + (file.stem == "__init__")]


@cache
def _imported_names(source: bytes, package: str) -> list[str]:
    names = []
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            origin = resolve_name("." * node.level + (node.module or ""), package)
            names += [f"{origin}.{alias.name}" for alias in node.names]
    return names


@cache
def _defining_module(name: str, root: Path) -> dict[str, Path]:
    """Return the file of the module that `name` is, or else of the one that it is taken from."""
    for module in (name, name.rpartition(".")[0]):
        path = root.joinpath(*module.split("."))
        for file in (path / "__init__.py", path.parent / f"{path.name}.py"):
            if file.is_file():
                return {module: file}
    return {}
