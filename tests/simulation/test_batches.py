"""Drawing fast, compiling once, and batches that fit in memory."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from polars.testing import assert_frame_equal

import jaxfdr
from jaxfdr import simulation
from jaxfdr._pytree import enable_x64
from jaxfdr.simulation import Correlated, Model1, Model2, Model3, batches, study
from jaxfdr.solvers.compiler import suits_threads

KEY, RULE = jax.random.key(3), {"BH": jaxfdr.step_up}


@pytest.mark.parametrize("x64", [True, False])
@pytest.mark.parametrize("kind", [Model1, Model2, Model3])
def test_a_shortcut_draws_the_tests_that_the_plain_way_does(kind, x64):
    class Plain(kind):
        pass

    for wrapped in (lambda x: x), (lambda x: Correlated(x, 0.4, 10)):
        with enable_x64(x64):
            fast, plain = (simulation.sample(wrapped(x(0.6)), KEY, 2000) for x in (kind, Plain))
        assert np.array_equal(fast.is_null, plain.is_null)
        np.testing.assert_allclose(fast.p, plain.p, rtol=1e-9 if x64 else 2e-3)
        np.testing.assert_allclose(fast.lfdr, plain.lfdr, atol=1e-9 if x64 else 1e-3)


def test_a_subclass_keeps_its_own_effects():
    class Flat(Model2):
        def draw(self, key, n):
            return jnp.full(n, 0.25)

    assert np.all(simulation.sample(Flat(0.0), KEY, 10).p == 0.25)


@pytest.fixture
def compiled():
    events = []
    jax.monitoring.register_event_duration_secs_listener(
        lambda event, _, **__: "backend_compile" in event and events.append(event)
    )
    yield events
    jax.monitoring.clear_event_listeners()


def test_more_models_of_one_kind_compile_nothing_more(compiled, tmp_path):
    def programs(shifts):
        compiled.clear()
        models = {str(mu): Correlated(Model2(0.8, mu), mu / 9, 10) for mu in shifts}
        path = tmp_path / str(shifts)
        table = simulation.run_study(models, RULE, [300], replicates=20, checkpoint=path)
        assert table["power"].is_sorted() and table["power"].n_unique() == len(shifts)
        return len(compiled)

    programs([1.0])
    assert 0 < programs([2.0]) == programs([1, 2.0, np.float64(3), 4])


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Branching(Model2):
    def draw(self, key, n):
        return super().draw(key, n) if self.mu > 1 else jnp.ones(n)


def test_a_model_that_needs_its_numbers_fixed_gets_them():
    models = {"weak": Branching(0.5, 0.5), "strong": Branching(0.5, 3.0), "same": Model2(0.5, 3.0)}
    weak, strong, same = simulation.run_study(models, RULE, [200], replicates=6)["power"]
    assert weak == 0 and strong == same > 0.5


def test_a_batch_shrinks_to_the_devices_memory_and_changes_no_result(monkeypatch):
    def hungry(p, fdr):
        return jnp.sort(p[:, None] * p[None] + fdr, axis=1)[:, 99] < 0.101

    sizes, draw = [], batches.Sampler.batches
    monkeypatch.setattr(batches.Sampler, "batches", lambda *x: sizes.append(x[-1]) or draw(*x))
    run = lambda: simulation.run_study({"": Model2(0.8)}, {"": hungry}, [200], replicates=40)  # noqa: E731
    whole = run()
    monkeypatch.setattr(study, "memory_per_device", lambda: 10 * 200 * 200 * 8)
    assert_frame_equal(run(), whole)
    assert sizes[0] == 40 and 1 < sizes[-1] <= 10


def test_batches_in_threads_keep_the_callers_precision():
    with enable_x64(False):
        tables = [
            simulation.run_study({"": Model2(0.8)}, RULE, [100], replicates=12, batch_size=size)
            for size in (3, 12)
        ]
    assert_frame_equal(*tables)


@pytest.mark.parametrize(
    ("function", "is_safe"),
    [(jnp.exp, True), (jnp.linalg.cholesky, False), (jnp.fft.fft, False)],
)
def test_a_program_that_waits_for_xlas_threads_runs_alone(function, is_safe):
    assert suits_threads(jax.jit(function).lower(np.eye(30)).compile()) == is_safe
