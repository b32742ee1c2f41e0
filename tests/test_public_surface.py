"""public_surface.txt records today's names."""

import dataclasses
import inspect
import re
from pathlib import Path

import typer

import jaxfdr
from jaxfdr import simulation
from jaxfdr.__main__ import app

ROOT = Path(__file__).parents[1]


def signature(function):
    full = inspect.signature(function)
    bare = [parameter.replace(annotation=parameter.empty) for parameter in full.parameters.values()]
    return str(full.replace(parameters=bare, return_annotation=full.empty))


def surface():
    for module in jaxfdr, simulation:
        for name in sorted(set(module.__all__) - {"simulation"}):
            item, path = getattr(module, name), f"{module.__name__}.{name}"
            if not inspect.isclass(item):
                yield path + signature(item)
                continue
            fields = dataclasses.fields(item) if dataclasses.is_dataclass(item) else ()
            names = [*getattr(item, "_fields", ()), *(field.name for field in fields)]
            members = dict.fromkeys(names)
            for base in item.__mro__[::-1]:
                members |= vars(base) if base.__module__.startswith("jaxfdr") else {}
            yield path
            for member, value in members.items():
                if not member.startswith("_"):
                    yield f"{path}.{member}{signature(value) if inspect.isfunction(value) else ''}"
    for name, command in typer.main.get_command(app).commands.items():
        for parameter in command.params:
            yield f"jaxfdr {name} {' '.join(parameter.opts)} = {parameter.default!r}"


def test_the_surface_is_the_recorded_one():
    assert list(surface()) == (ROOT / "tests" / "public_surface.txt").read_text().splitlines()


def test_every_public_name_is_in_the_reference_and_the_stub():
    reference = (ROOT / "docs" / "reference.md").read_text()
    for name in jaxfdr.__all__ + simulation.__all__:
        assert re.search(rf"`(jaxfdr\.)?{name}\b", reference), name
    stub = (ROOT / "jaxfdr" / "__init__.pyi").read_text()
    assert set(re.findall(r" as (\w+)", stub)) == set(jaxfdr.__all__)
