"""A program that was written against the last release still runs, and gets the same answers.

`releases/` has that release's public names, and its answers to `released_programs.py`.
"""

import json
import re

import numpy as np
import pytest

import jaxfdr
from tests import released_programs
from tests.released_programs import RELEASE, RELEASES, agree, recorded_numbers
from tests.samples import mixture
from tests.test_public_surface import surface

pytestmark = pytest.mark.filterwarnings("ignore::jaxfdr.FitWarning")
NAMES = (RELEASES / f"{RELEASE}.txt").read_text().splitlines()
P = mixture(4000)


def differences(then, now, path):
    """An answer may have gained parts."""
    if then["kind"] != now["kind"]:
        yield f"{path} was {then['kind']}, and is {now['kind']}"
    for name, part in then.get("parts", {}).items():
        yield from differences(
            part, now.get("parts", {}).get(name, {"kind": "gone"}), f"{path}.{name}"
        )


@pytest.fixture(scope="module")
def calls():
    return released_programs.run()


def test_every_number_is_the_last_releases_unless_it_was_corrected(calls):
    expected = recorded_numbers(RELEASE) | recorded_numbers("next")
    assert [path for path, then in expected.items() if not agree(then, calls.numbers[path])] == []
    lfdr = calls.numbers["fit 1.lfdr"]
    assert not agree(lfdr, lfdr[::-1])


def test_every_answer_is_of_the_kind_that_it_was(calls):
    answers = json.loads((RELEASES / f"{RELEASE}.json").read_text()).items()
    assert [x for name, then in answers for x in differences(then, calls.answers[name], name)] == []


def test_the_programs_use_all_that_was_offered(calls):
    offered = set()
    for entry in NAMES:
        name, _, arguments = re.sub(r"^jaxfdr\.(simulation\.)?", "", entry).partition("(")
        if command := re.match(r"jaxfdr \w+", entry):
            offered |= {f"{command[0]} {flag}" for flag in re.findall(r" (-\S+)", entry)}
        elif not re.match(r"Model\b", name):  # a protocol, which the models' calls cover
            named = re.findall(r"(?:^|, )(?!self)(\w+)", arguments)
            offered |= {name, *(f"{name} {argument}" for argument in named)}
    assert offered - calls.used == set()


def test_every_name_argument_and_flag_is_as_it_was():
    """A signature may only gain arguments with defaults, at its end."""
    today = "\n".join(surface())
    for entry in NAMES:
        pattern = re.escape(entry.removesuffix(")"))
        pattern += r"(, (\*, )?\w+=[^,]*)*\)" if entry.endswith(")") else ""
        assert re.search(rf"^{pattern}$", today, re.MULTILINE), entry


def test_the_attributes_of_a_result():
    one, two = jaxfdr.fit(P), jaxfdr.fit(P, by=["a", "b"] * 2000)
    assert (type(one.pi0), type(one.pi0_upper), type(one.n)) == (float, float, int)
    assert one.warnings == [] and list(one.models) == [None] and one.model.null == (0, 1)
    assert two.pi0.shape == two.n.shape == (2,) and list(two.models) == ["a", "b"]
    np.testing.assert_array_equal(two.models["b"].lfdr(P[1::2]), two.lfdr[1::2])
    assert len(one.plot().axes) == 3
