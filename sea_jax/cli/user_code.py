"""Loading a user's class, named as `mine.py:Class` or `package.module:Class`, for one command.

Only `sea-jax run` does this, and only for a name that its options or its experiment file give.
The class always comes from its source as that now stands: Python's bytecode files and its table
of loaded modules are both passed over, since either can hide a quick edit.
"""

import contextlib
import importlib
import importlib.util
import re
import sys
import traceback
from collections.abc import Iterator, Sequence
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from pathlib import Path
from types import CodeType, ModuleType

from sea_jax._core import checks
from sea_jax.cli import cache

REFERENCE = re.compile(r"(?P<source>[A-Za-z_][\w.]*|.+?\.py):(?P<name>[A-Za-z_][\w.]*)")


class _SourceLoader(SourceFileLoader):
    """It neither reads nor writes bytecode, which Python trusts by the second and the size."""

    def get_code(self, fullname: str) -> CodeType:
        return self.source_to_code(self.get_data(self.path), self.path)


class _Importer:
    """Imports the user's modules from source, and notes them so that they can be forgotten."""

    def __init__(self, module_folders: Sequence[Path]) -> None:
        self.module_folders = module_folders  # where `package.module` is looked for first
        self.added_folders: list[str] = []
        self.packages: set[str] = set()  # the top-level names that are the user's
        self.names_by_file: dict[str, str] = {}

    def find_spec(
        self, name: str, path: Sequence[str] | None = None, target: object = None
    ) -> ModuleSpec | None:
        """Python asks this first at each import. None leaves the module to the usual way."""
        package = name.partition(".")[0]
        may_be_users = name == package and name not in sys.stdlib_module_names
        if may_be_users and PathFinder.find_spec(name, self.added_folders) is not None:
            self.packages.add(name)
        if package not in self.packages:
            return None

        spec = PathFinder.find_spec(name, path)
        if spec is None or spec.origin is None or not isinstance(spec.loader, SourceFileLoader):
            return None
        if "site-packages" in Path(spec.origin).parts:
            return None  # an installed library, which is not being edited
        spec.loader = _SourceLoader(name, spec.origin)
        self.names_by_file[spec.origin] = name
        return spec

    def add_folder(self, folder: Path) -> None:
        """Let the user's code import what lies beside it, as it could if it were run as a script."""
        text = str(folder.resolve())
        if text not in self.added_folders:
            self.added_folders.append(text)
            sys.path.insert(0, text)
            importlib.invalidate_caches()

    def import_file(self, path: Path) -> ModuleType:
        if not path.is_file():
            raise ValueError(f"there is no file {path}")
        file = str(path.resolve())
        if file in self.names_by_file:
            return sys.modules[self.names_by_file[file]]

        self.add_folder(path.resolve().parent)
        # Not the file's own name, which could be that of a module in use.
        name = f"user_file_{len(self.names_by_file)}"
        spec = importlib.util.spec_from_file_location(name, file, loader=_SourceLoader(name, file))
        assert spec is not None and spec.loader is not None
        module = importlib.util.module_from_spec(spec)
        self.names_by_file[file] = name
        sys.modules[name] = module
        spec.loader.exec_module(module)
        return module

    def import_module(self, name: str) -> ModuleType:
        for folder in reversed(self.module_folders):
            self.add_folder(folder)
        if name.partition(".")[0] != "sea_jax":
            self.packages.add(name.partition(".")[0])
        return importlib.import_module(name)

    def forget(self) -> None:
        for name in self.names_by_file.values():
            sys.modules.pop(name, None)
        for folder in self.added_folders:
            with contextlib.suppress(ValueError):  # the user's code may have changed the path
                sys.path.remove(folder)

    def place_of(self, error: Exception) -> str | None:
        """The last line of the user's that led to the error, if any did."""
        if isinstance(error, SyntaxError) and error.filename in self.names_by_file:
            return f"{error.filename}, line {error.lineno}"
        for frame in reversed(traceback.extract_tb(error.__traceback__)):
            if frame.filename in self.names_by_file:
                return f"{frame.filename}, line {frame.lineno}"
        return None


_importer: _Importer | None = None


@contextlib.contextmanager
def allowed(module_folders: Sequence[Path]) -> Iterator[None]:
    """Within it, `load` works, and an error in the user's code is told by its file and line."""
    global _importer
    importer = _Importer(module_folders)
    _importer = importer
    sys.meta_path.insert(0, importer)
    try:
        yield
    except Exception as error:
        place = importer.place_of(error)
        if place is None:
            raise
        raise ValueError(f"{place}: {checks.in_brief(error)}") from error
    finally:
        _importer = None
        sys.meta_path.remove(importer)
        importer.forget()


def load(reference: str) -> type:
    """The class that a `REFERENCE` names."""
    match = REFERENCE.fullmatch(reference)
    assert match is not None and _importer is not None
    source = match["source"]
    cache.prepare_for_user_code()

    found: object
    if source.endswith(".py"):
        found = _importer.import_file(Path(source).expanduser())
    else:
        found = _importer.import_module(source)

    for name in match["name"].split("."):
        if not hasattr(found, name):
            advice = checks.suggestion(
                name, [each for each in dir(found) if not each.startswith("_")]
            )
            raise ValueError(f"{source} has no class {match['name']!r}.{advice}")
        found = getattr(found, name)
    if not isinstance(found, type):
        raise TypeError(f"{reference} must be a class, and is a {type(found).__name__}")
    return found


def relative_to(folder: Path, name: object) -> object:
    """If `name` refers to a file, the same reference with its path measured from `folder`."""
    match = REFERENCE.fullmatch(name) if isinstance(name, str) else None
    if match is None or not match["source"].endswith(".py"):
        return name
    return f"{folder / Path(match['source']).expanduser()}:{match['name']}"
