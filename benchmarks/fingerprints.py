"""A fingerprint of the code that a method runs, read from the source without running it.

It covers the definitions that the method's roots name, directly or in turn. Comments,
docstrings, messages and the file that a definition stands in do not count.
"""

import ast
import hashlib
import re
from collections.abc import Iterable, Iterator
from pathlib import Path

PACKAGE = Path(__file__).parent.parent / "pyg_relprop"
# Checks of input and plumbing belong to no method, unless its root is among them.
_SHARED = re.compile(r"inputs|tables|utils\.(?!seeding)")
# Of any other base from outside, a library may call members that our code never names.
_PASSIVE_BASES = {"ABC", "NamedTuple", "Generic"}


class _WithoutProse(ast.NodeTransformer):
    def visit_Expr(self, node: ast.Expr) -> ast.AST | None:
        is_warning = ast.unparse(node).startswith("warnings.warn(")
        return None if is_warning or isinstance(node.value, ast.Constant) else node

    def visit_Raise(self, node: ast.Raise) -> ast.AST:
        return ast.Raise()


class _Module:
    """Its top-level ``definitions``, and the ``imports`` that come from the package."""

    def __init__(self, path: Path) -> None:
        tree = _WithoutProse().visit(ast.parse(path.read_text("utf-8")))
        self.definitions = {name: node for node in tree.body for name in _defined(node)}
        self.imports = {
            alias.asname or alias.name: (node.module.partition(".")[2], alias.name)
            for node in ast.walk(tree)
            if isinstance(node, ast.ImportFrom)
            and (node.module or "").startswith(PACKAGE.name)
            for alias in node.names
        }


class Source:
    """The package as it is now. A root is written ``module:name``, without the package."""

    def __init__(self, package: Path = PACKAGE) -> None:
        self._modules: dict[str, _Module] = {}
        for path in package.rglob("*.py"):
            parts = path.relative_to(package).with_suffix("").parts
            self._modules[".".join(parts).removesuffix(".__init__")] = _Module(path)
        self._texts: dict[str, set[str]] = {}

    def fingerprint(self, roots: Iterable[str]) -> str:
        texts: set[str] = set()
        for root in roots:
            if root not in self._texts:
                self._texts[root] = self._reached(root)
            texts |= self._texts[root]
        return hashlib.sha256("\0".join(sorted(texts)).encode()).hexdigest()[:8]

    def _reached(self, root: str) -> set[str]:
        """A member of a class counts once any reached code uses an attribute of its name."""
        module, _, name = root.partition(":")
        if module not in self._modules or name not in self._modules[module].definitions:
            raise SystemExit(
                f"{root} is gone. Name its successor in benchmarks/methods.py."
            )
        enters_shared = module.startswith(("tables", "inputs"))
        pending = [(module, self._modules[module].definitions[name])]
        seen, texts, attributes = set(), set(), set()
        members: list[tuple[str, ast.AST]] = []
        while pending:
            module, node = pending.pop()
            if node not in seen and (enters_shared or not _SHARED.match(module)):
                seen.add(node)
                if isinstance(node, ast.ClassDef):
                    node, optional = self._split(module, node)
                    members += [(module, member) for member in optional]
                texts.add(repr(_plain(node)))
                attributes.update(_attributes(node))
                pending += self._named(module, node)
            if not pending:
                pending = [
                    (home, member)
                    for home, member in members
                    if member not in seen and attributes.intersection(_defined(member))
                ]
        return texts

    def _split(self, module: str, node: ast.ClassDef) -> tuple[ast.AST, list[ast.stmt]]:
        """The class with the members that always count, and its other members."""
        optional = [
            member
            for member in node.body
            if not any(name.startswith("__") for name in _defined(member))
            and not self._is_called_from_outside(module, node)
        ]
        body = [member for member in node.body if member not in optional]
        return ast.ClassDef(**vars(node) | {"body": body}), optional

    def _is_called_from_outside(self, module: str, node: ast.ClassDef) -> bool:
        for base in node.bases:
            name = ast.unparse(base).partition("[")[0]
            found = self._find(module, name)
            if found and isinstance(found[1], ast.ClassDef):
                if self._is_called_from_outside(*found):
                    return True
            elif name not in _PASSIVE_BASES:
                return True
        return False

    def _named(self, module: str, node: ast.AST) -> Iterator[tuple[str, ast.AST]]:
        for part in ast.walk(node):
            match part:
                case ast.Name(name) | ast.Constant(
                    str(name)
                ):  # Annotations may be text.
                    found = self._find(module, name)
                case ast.Attribute(ast.Name(alias), name):  # As in `assembly.directed`.
                    home = ".".join(self._modules[module].imports.get(alias, "?"))
                    found = self._find(home.lstrip("."), name)
                case _:
                    found = None
            if found:
                yield found

    def _find(self, module: str, name: str) -> tuple[str, ast.AST] | None:
        if (source := self._modules.get(module)) is None:
            return None
        if name in source.definitions:
            return module, source.definitions[name]
        origin = source.imports.get(name)
        return self._find(*origin) if origin and origin[0] != module else None


def _defined(node: ast.AST) -> list[str]:
    if isinstance(node, ast.FunctionDef | ast.ClassDef):
        return [node.name]
    if not isinstance(node, ast.Assign | ast.AnnAssign):
        return []
    stored = (part for part in ast.walk(node) if isinstance(part, ast.Name))
    return [part.id for part in stored if isinstance(part.ctx, ast.Store)]


def _plain(node: object) -> object:
    """Unlike ``ast.dump`` and ``ast.unparse``, it is the same in each version of Python."""
    if isinstance(node, ast.AST):
        fields = (pair for pair in ast.iter_fields(node) if pair[1] not in (None, []))
        return type(node).__name__, [(name, _plain(value)) for name, value in fields]
    return list(map(_plain, node)) if isinstance(node, list) else node


def _attributes(node: ast.AST) -> Iterator[str]:
    for part in ast.walk(node):
        match part:
            case ast.Attribute(attr=name) | ast.keyword(arg=str(name)):
                yield name
            case ast.Constant(str(name)):  # As for `getattr`.
                yield name
