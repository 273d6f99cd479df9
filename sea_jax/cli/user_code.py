"""Loading a user's class, named as `mine.py:Class` or `package.module:Class`, for one command.

Only `sea-jax run` does this, and only for a name that its options or its experiment file give. It
runs within `allowed`, and `catalogue.py` then calls `load`.

The class always comes from its current source. Python's bytecode files and its table of loaded
modules are both passed over, since either can hide a quick edit.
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
"""A module's name or a Python file's path, then a colon, then the name of a class in it."""


class _SourceLoader(SourceFileLoader):
    """A loader that neither reads nor writes bytecode.

    Python trusts bytecode if the source has the same size and was saved in the same second.
    """

    def get_code(self, fullname: str) -> CodeType:
        return self.source_to_code(self.get_data(self.path), self.path)


class _Importer:
    """A finder for `sys.meta_path` that imports the user's modules from source, and can undo that.

    Attributes:
        module_folders: Where a `package.module` is looked for first, in order.
        added_folders: The folders that it has put on `sys.path`.
        packages: The top-level names that are the user's.
        names_by_file: The name in `sys.modules` of each file that it has loaded.
    """

    def __init__(self, module_folders: Sequence[Path]) -> None:
        self.module_folders = module_folders
        self.added_folders: list[str] = []
        self.packages: set[str] = set()
        self.names_by_file: dict[str, str] = {}

    def find_spec(
        self, name: str, path: Sequence[str] | None = None, target: object = None
    ) -> ModuleSpec | None:
        """Python asks this first at each import. None leaves the module to Python's own finders."""
        package = name.partition(".")[0]
        is_top_level = name == package
        may_be_users = is_top_level and name not in sys.stdlib_module_names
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
        """Put a folder at the front of `sys.path`, unless it has been added already."""
        resolved = str(folder.resolve())
        if resolved not in self.added_folders:
            self.added_folders.append(resolved)
            sys.path.insert(0, resolved)
            importlib.invalidate_caches()

    def import_file(self, path: Path) -> ModuleType:
        """Run a Python file as a module, once for each command."""
        if not path.is_file():
            raise ValueError(f"there is no file {path}")
        file = str(path.resolve())
        if file in self.names_by_file:
            return sys.modules[self.names_by_file[file]]

        # It may import what lies beside it, as it could if it were run as a script.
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
        """Import a module by its dotted name, looking in `module_folders` first."""
        for folder in reversed(self.module_folders):  # the last to be added is searched first
            self.add_folder(folder)
        package = name.partition(".")[0]
        if package != "sea_jax":
            self.packages.add(package)
        return importlib.import_module(name)

    def forget(self) -> None:
        """Take the user's modules out of `sys.modules`, and their folders off `sys.path`."""
        for name in self.names_by_file.values():
            sys.modules.pop(name, None)
        for folder in self.added_folders:
            with contextlib.suppress(ValueError):  # the user's code may have changed the path
                sys.path.remove(folder)

    def locate(self, error: Exception) -> str | None:
        """Return the last file and line of the user's that led to the error, or None."""
        if isinstance(error, SyntaxError) and error.filename in self.names_by_file:
            return f"{error.filename}, line {error.lineno}"
        for frame in reversed(traceback.extract_tb(error.__traceback__)):
            if frame.filename in self.names_by_file:
                return f"{frame.filename}, line {frame.lineno}"
        return None


_importer: _Importer | None = None  # set only within `allowed`


@contextlib.contextmanager
def allowed(module_folders: Sequence[Path]) -> Iterator[None]:
    """Let `load` work within this context, and forget the user's modules at its end.

    An error that passes through the user's code becomes a `ValueError` that gives its file and
    line, so that the command can report it without a traceback.

    Args:
        module_folders: Where a `package.module` is looked for first, in order.
    """
    global _importer
    importer = _Importer(module_folders)
    _importer = importer
    sys.meta_path.insert(0, importer)
    try:
        yield
    except Exception as error:
        location = importer.locate(error)
        if location is None:
            raise
        raise ValueError(f"{location}: {checks.in_brief(error)}") from error
    finally:
        _importer = None
        sys.meta_path.remove(importer)
        importer.forget()


def load(reference: str) -> type:
    """Import and return the class that a `REFERENCE` names. Call it within `allowed`."""
    match = REFERENCE.fullmatch(reference)
    assert match is not None and _importer is not None
    source = match["source"]
    class_name = match["name"]
    cache.prepare_for_user_code()

    found: object
    if source.endswith(".py"):
        found = _importer.import_file(Path(source).expanduser())
    else:
        found = _importer.import_module(source)

    for attribute in class_name.split("."):  # the class may be nested, as in Outer.Inner
        if not hasattr(found, attribute):
            public_names = [name for name in dir(found) if not name.startswith("_")]
            advice = checks.suggestion(attribute, public_names)
            raise ValueError(f"{source} has no class {class_name!r}.{advice}")
        found = getattr(found, attribute)
    if not isinstance(found, type):
        raise TypeError(f"{reference} must be a class, and is a {type(found).__name__}")
    return found


def relative_to(folder: Path, name: object) -> object:
    """If `name` refers to a class in a file, return it with the path taken to start at `folder`.

    Any other name is returned as it is.
    """
    if not isinstance(name, str):
        return name
    match = REFERENCE.fullmatch(name)
    if match is None or not match["source"].endswith(".py"):
        return name
    path = folder / Path(match["source"]).expanduser()
    return f"{path}:{match['name']}"
