"""Run by test_devices.py, in fresh processes with several CPU devices. Saves its findings."""

import json
import re
import sys
from pathlib import Path

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

import jaxfdr
from tests.samples import mixture

P = mixture(40_000)
METHODS = ("msl", "adaptive_msl")


def study():
    models = {"one": jaxfdr.simulation.Model1(0.7)}
    table = jaxfdr.simulation.run_study(models, {"naive": jaxfdr.naive}, [200], replicates=6)
    return table.select("rmse", "rmise", "power").row(0)


def findings(name, mesh):
    sharding = NamedSharding(mesh, PartitionSpec("tests"))
    p = jax.make_array_from_callback(P.shape, sharding, P.__getitem__)
    compiled = jax.jit(getattr(jaxfdr, name)).lower(p).compile()
    shard = compiled(p).lfdr.addressable_shards[0]
    crossing = re.findall(r"= (.*) (all-\w+|collective-permute)\S*\(", compiled.as_text())
    sizes = [int(size) for shapes, _ in crossing for size in re.findall(r"\[(\d+)\]", shapes)]
    return {
        "start": shard.index[0].start,
        "lfdr": shard.data.tolist(),
        "collectives": sorted({kind for _, kind in crossing}),
        "largest": max(sizes),
    }


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    jax.config.update("jax_num_cpu_devices", 2 if sys.argv[2:] else 4)
    if sys.argv[2:]:
        address, rank = f"127.0.0.1:{sys.argv[2]}", int(sys.argv[3])
        jax.distributed.initialize(
            address,
            2,
            rank,
            coordinator_bind_address=address,
            cluster_detection_method="deactivate",
            initialization_timeout=120,
        )
        mesh = Mesh(np.array(jax.devices()), ("tests",))
    else:
        mesh = jax.make_mesh((4,), ("tests",))
    Path(sys.argv[1]).write_text(
        json.dumps({name: findings(name, mesh) for name in METHODS} | {"study": study()})
    )
