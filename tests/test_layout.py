"""The rules of the source's layout that import-linter does not cover."""

import ast
from collections import Counter
from pathlib import Path

ROOT = Path(__file__).parents[1]
PACKAGE = ROOT / "jaxfdr"
DOCUMENTED = {"_replace", "_asdict", "_fields", "_make"}  # public members of every NamedTuple


def foreign_private_names(source):
    """Underscored names that a module imports, or reads as attributes without defining them."""
    defined, read, imported = set(), set(), set()
    for node in ast.walk(ast.parse(source)):
        match node:
            case ast.ImportFrom(names=names):
                imported.update(alias.name for alias in names)
            case ast.FunctionDef(name=name) | ast.Name(id=name, ctx=ast.Store()):
                defined.add(name)
            case ast.Attribute(value=ast.Name(id="self"), attr=name, ctx=ast.Store()):
                defined.add(name)
            case ast.Attribute(attr=name):
                read.add(name)
    foreign = imported | (read - defined - DOCUMENTED)
    return {name for name in foreign if name.startswith("_") and not name.endswith("__")}


def test_no_module_reads_anothers_underscored_members():
    assert foreign_private_names("from a import _b\n_c = 1\nx._c, x._d") == {"_b", "_d"}
    found = {path: foreign_private_names(path.read_text("utf-8")) for path in PACKAGE.rglob("*.py")}
    assert {path: names for path, names in found.items() if names} == {}


def test_the_tests_have_the_packages_folders():
    def folders(parent):
        return {path.relative_to(parent).parts[0] for path in parent.glob("*/**/*.py")}

    assert folders(ROOT / "tests") == folders(PACKAGE)
    assert folders(ROOT / "tests" / "models") == folders(PACKAGE / "models")


def test_each_type_has_a_name_of_its_own():
    trees = (ast.parse(path.read_text("utf-8")) for path in PACKAGE.rglob("*.py"))
    names = Counter(x.name for tree in trees for x in tree.body if isinstance(x, ast.ClassDef))
    assert len(names) > 100 and [name for name, count in names.items() if count > 1] == []
