"""Compiled programs on disk: whatever happens to them, the answers stay the same."""

import contextlib
import errno
import os
import pickle
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import jax
import numpy as np
import pytest

import jaxfdr
from jaxfdr.host import programs, store
from tests.samples import mixture

X = np.arange(3.0)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("JAXFDR_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache"


def compiles(x=X, factor=2):
    """Whether a new process would have to. Either way its answer must be right."""
    traces = []

    def scaled(x, *, factor):
        traces.append(1)
        return factor * x

    np.testing.assert_array_equal(programs.Program(scaled)(x, factor=factor), factor * x)
    return bool(traces)


def test_a_program_is_kept_in_private(folder):
    assert compiles() and not compiles()
    assert [path.stat().st_mode & 0o777 for path in (folder, *folder.iterdir())] == [0o700, 0o600]
    assert compiles(X[:2]) and compiles(factor=3) and not compiles()


@pytest.mark.parametrize("change", ["code", "JAX", "optax", "card", "processor"])
def test_another_code_version_or_processor_has_its_own(change, monkeypatch, tmp_path):
    monkeypatch.setattr(programs, "_fingerprint", programs._fingerprint.__wrapped__)
    source = tmp_path / "package" / "host" / "programs.py"
    source.parent.mkdir(parents=True)
    monkeypatch.setattr(programs, "__file__", str(source))
    source = tmp_path / "package" / "estimator.py"  # any file of the package counts
    source.write_text("one")
    assert compiles() and not compiles()
    if change == "code":
        source.write_text("two")
    elif change == "JAX":
        monkeypatch.setattr(jax, "__version__", "99")
    elif change == "optax":
        (tmp_path / "optax").mkdir()
        (tmp_path / "optax" / "__init__.py").touch()
        (tmp_path / "optax-99.dist-info").mkdir()
        monkeypatch.delitem(sys.modules, "optax")
        monkeypatch.syspath_prepend(tmp_path)
    elif change == "card":  # `fit` runs on one if JAX was started without a CPU
        monkeypatch.setattr(type(programs.device()), "device_kind", "another card")
    else:
        monkeypatch.setattr(programs, "_processor", lambda: "another")
    assert compiles()


def with_another_programs_entry(path):
    compiles(factor=5)
    (other,) = set(path.parent.iterdir()) - {path}
    other.replace(path)


def linked(path):
    elsewhere = path.replace(path.parent.parent / "elsewhere")
    path.symlink_to(elsewhere)


FAULTS = {
    "empty": lambda path: path.write_bytes(b""),
    "cut short": lambda path: path.write_bytes(path.read_bytes()[:-100]),
    "one byte": lambda path: path.write_bytes(
        path.read_bytes().replace(b"multiply", b"nultiply", 1)
    ),
    "a pickle": lambda path: path.write_bytes(pickle.dumps("foreign")),
    "another program": with_another_programs_entry,
    "writable by others": lambda path: path.chmod(0o666),
    "a link": linked,
    "a folder": lambda path: (path.unlink(), path.mkdir(), (path / "inside").touch()),
    "a pipe": lambda path: (path.unlink(), os.mkfifo(path)),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_damaged_or_foreign_entry_is_replaced(fault, folder):
    compiles()
    FAULTS[fault](*folder.iterdir())
    assert compiles() and not compiles()


def test_an_entry_that_jax_cannot_load_is_replaced(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(programs.serialize_executable, "serialize", lambda _: (b"junk", None, None))
        compiles()
    assert compiles() and not compiles()


def test_an_entry_that_loads_and_then_fails_is_replaced(monkeypatch):
    def fail(*_):
        raise jax.errors.JaxRuntimeError("no such kernel")

    compiles()
    monkeypatch.setattr(
        programs.serialize_executable, "deserialize_and_load", lambda *_, **__: fail
    )
    assert compiles()


BESIDE_JAXS_CACHE = """
import jax.numpy as jnp, numpy as np
from jaxfdr.host.programs import Program
def total(x):
    print("traced")
    return jnp.cumsum(jnp.exp(x))[-1]
assert Program(total)(np.zeros(3)) == 3
"""


def test_the_store_mends_itself_beside_jaxs_own_cache(folder, tmp_path, monkeypatch):
    monkeypatch.setenv("JAX_COMPILATION_CACHE_DIR", str(tmp_path / "theirs"))
    monkeypatch.setenv("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")

    def run():
        return subprocess.check_output([sys.executable, "-c", BESIDE_JAXS_CACHE])

    run()
    shutil.rmtree(folder)
    assert [run() for _ in range(3)][::2] == [b"traced\n", b""]


@pytest.mark.parametrize("whose", ["everyone's", "another user's"])
def test_a_folder_that_others_control_is_left_alone(whose, folder, monkeypatch):
    compiles()
    if whose == "everyone's":
        folder.chmod(0o777)
    else:
        monkeypatch.setattr(os, "getuid", lambda: folder.stat().st_uid + 1)
    assert compiles() and compiles(factor=3) and len(list(folder.iterdir())) == 1


@pytest.mark.parametrize(
    ("module", "name", "code"), [(os, "fsync", errno.EROFS), (os, "replace", errno.ENOSPC)]
)
def test_a_read_only_or_full_disk_costs_only_time(module, name, code, folder, monkeypatch):
    def refuse(*_, **__):
        raise OSError(code, os.strerror(code))

    compiles()
    monkeypatch.setattr(module, name, refuse)
    monkeypatch.setattr(os, "utime", refuse)
    assert not compiles() and compiles(factor=3) and compiles(factor=3)
    assert len(list(folder.iterdir())) == 1


@pytest.mark.parametrize("setting", ["off", "", "file/below"])
def test_the_variable_turns_it_off(setting, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "file").touch()
    monkeypatch.setenv("JAXFDR_CACHE", setting)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    assert compiles() and compiles() and list(tmp_path.iterdir()) == [tmp_path / "file"]


def test_a_relative_cache_home_is_ignored(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("JAXFDR_CACHE", raising=False)
    monkeypatch.setenv("XDG_CACHE_HOME", "relative")
    monkeypatch.setenv("HOME", str(tmp_path))
    store.save("key", b"content")
    assert [path.name for path in tmp_path.iterdir()] == [".cache"]


def test_the_least_recently_used_go_first_and_other_files_stay(folder, monkeypatch):
    monkeypatch.setattr(store, "_LIMIT", 3500)
    for key in "abc":
        store.save(key, bytes(1000))
    for name in "notes.txt", ".jaxfdr-old":
        (folder / name).write_bytes(bytes(10))
    for path in folder.iterdir():
        os.utime(path, (0, 0))
    assert store.load("a") and store.load("c")
    store.save("d", bytes(1000))
    assert [key for key in "abcd" if store.load(key)] == ["a", "c", "d"]
    assert sorted(path.suffix for path in folder.iterdir()) == [".program"] * 3 + [".txt"]


def test_a_reader_never_sees_part_of_an_entry():
    contents = [bytes([number]) * 300_000 for number in range(4)]
    store.save("key", contents[0])

    def write_and_read(number):
        store.save("key", contents[number % 4])
        return store.load("key")

    with ThreadPoolExecutor(8) as pool:
        assert set(pool.map(write_and_read, range(200))) <= set(contents)


SCRIPT = """
import jax, numpy as np
before = dict(jax.config.values)
import jaxfdr
print(jaxfdr.fit(np.linspace(0.001, 0.999, 777) ** 1.5).lfdr.sum().hex())
assert jax.config.values == before
"""


def test_processes_at_once_agree_with_a_later_one_and_change_no_setting(folder):
    def run(_):
        done = subprocess.run([sys.executable, "-c", SCRIPT], capture_output=True, check=True)
        return done.stdout + done.stderr

    with ThreadPoolExecutor(2) as pool:
        first, second = pool.map(run, range(2))
    saved = {path: path.stat().st_ino for path in folder.iterdir()}
    assert first == second == run(2) and first.count(b"\n") == 1
    assert saved and saved == {path: path.stat().st_ino for path in folder.iterdir()}


def test_a_small_familys_model_is_small_and_as_good_between_its_tests(monkeypatch):
    p, others = mixture(200), np.geomspace(1e-12, 1, 500)
    small = jaxfdr.fit(p, "kerfdr")
    for module in "tally", "family_fit":
        monkeypatch.setattr(f"jaxfdr.models.plain.{module}.FEW_VALUES", 0)
    full = jaxfdr.fit(p, "kerfdr")
    np.testing.assert_allclose(small.lfdr, full.lfdr, rtol=1e-12)
    np.testing.assert_allclose(small.model.lfdr(others), full.model.lfdr(others), rtol=0.03)
    assert len(pickle.dumps(small.model)) < 20_000 < len(pickle.dumps(full.model)) / 5


def test_an_option_that_this_jax_lacks_does_not_cost_the_others(monkeypatch):
    known, tried = {"xla_backend_optimization_level": 1}, []
    compile_it = jax.stages.Lowered.compile

    def noting(lowered, options=None):
        tried.append(options)
        return compile_it(lowered, options)

    monkeypatch.setattr(programs, "_COMPILER_OPTIONS", {"xla_no_such_option": True} | known)
    monkeypatch.setattr(jax.stages.Lowered, "compile", noting)
    np.testing.assert_array_equal(programs.Program(lambda x: x + 1)(X), X + 1)
    assert tried[-1] == known


@pytest.mark.parametrize("is_stored", [False, True])
def test_programs_that_call_lapack_take_turns(is_stored, monkeypatch):
    """Two at once can each wait for XLA's threads, which the other holds."""

    class Turns(contextlib.nullcontext):
        taken = 0

        def __enter__(self):
            self.taken += 1

    for _ in range(1 + is_stored):
        monkeypatch.setattr(programs, "_ONE_AT_A_TIME", turns := Turns())
        programs.Program(jax.numpy.linalg.cholesky)(np.eye(3))
        programs.Program(jax.numpy.transpose)(np.eye(3))
    assert turns.taken == 1
