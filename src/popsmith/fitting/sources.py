"""Digests of popsmith's own source code, which tell one release, or one edit, from another."""

import hashlib
import os
import re
from functools import cache
from pathlib import Path

_PACKAGE = Path(__file__).parent.parent
_IMPORT = re.compile(rb"^\s*from (popsmith[\w.]*) import", re.MULTILINE)


@cache
def _source(module: str) -> bytes:
    path = _PACKAGE.joinpath(*module.split(".")[1:])
    path = path / "__init__.py" if path.is_dir() else path.with_suffix(".py")
    return path.read_bytes() if path.is_file() else b""


@cache
def digest_with_imports(module: str) -> str:
    """Return the digest of a module and of every module of popsmith that it imports, directly or not."""
    found, pending = set[str](), [module]
    while pending:
        if (name := pending.pop()) not in found:
            found.add(name)
            pending += [imported.decode() for imported in _IMPORT.findall(_source(name))]
    return hashlib.sha256(b"".join(map(_source, sorted(found)))).hexdigest()


@cache
def digest_of_package() -> str:
    """Return the digest of every file that can change a result, ignoring line endings."""
    suffixes = (".py", ".toml")
    files = (Path(root, name) for root, _, names in os.walk(_PACKAGE) for name in names if name.endswith(suffixes))
    contents = sorted(hashlib.sha256(path.read_bytes().replace(b"\r\n", b"\n")).digest() for path in files)
    return hashlib.sha256(b"".join(contents)).hexdigest()
