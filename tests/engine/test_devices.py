"""What can be shown of other devices without having one."""

import os
import re
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import jax
import numpy as np
import pytest
import xarray as xr
from designs import WORKLOADS

import shieldjax as sj
from shieldjax.compiling import executables
from shieldjax.engine.planning import devices

# The errors that docs/large-runs.md states. A stepper adds its own tolerance to the rounding.
FLOAT32_ERROR = (
    dict.fromkeys(WORKLOADS, 1e-5)
    | dict.fromkeys(["transient", "slab_optics", "slab_steady"], 1e-4)
    | {"slab": 1e-3}
)


def test_every_model_has_a_workload():
    assert sorted(WORKLOADS) == sj.models.__all__


@pytest.mark.parametrize("model", WORKLOADS)
def test_float32_is_within_its_stated_error(model):
    output, name, ends, fixed = WORKLOADS[model]
    single, double = (
        sj.sweep(
            model, over={name: np.linspace(*ends, 6)}, fixed=fixed, outputs=output, dtype=dtype
        )[output]
        for dtype in ("float32", "float64")
    )
    assert single.dtype == np.float32
    np.testing.assert_allclose(single, double, rtol=FLOAT32_ERROR[model], equal_nan=False)


@pytest.mark.parametrize("model", WORKLOADS)
def test_each_model_lowers_for_cuda_with_no_call_to_the_host(model, x64):
    output, name, ends, fixed = WORKLOADS[model]

    def total(x):
        return getattr(getattr(sj.models, model)(**fixed, **{name: x}), output).sum()

    function = jax.jit(jax.vmap(total))
    exported = jax.export.export(function, platforms=["cuda"])(np.array(ends, float))
    assert exported.platforms == ("cuda",)
    assert not re.search(r"custom_call @\w*(callback|lapack)", exported.mlir_module())


SPREAD = """
import numpy as np, shieldjax as sj
from shieldjax.engine.planning import chunking
from shieldjax.engine.planning import devices
from shieldjax.engine.planning import specialised
devices._CPU_ARRAY_BYTES, chunking._general_spec = 512, lambda *_: None
over = {"eps_shield": np.linspace(0.1, 1, 200), "n_shields": range(60)}
walls = dict(t1=600, t2=300, eps1=0.5, eps2=0.5)
used, on = set(), specialised.Specialised.on
specialised.Specialised.on = lambda self, device: used.add(device.id) or on(self, device)
sj.sweep("stack", over=over, fixed=walls, outputs="heat_flux", out="all.nc")
assert used == {0, 1, 2}, used
used.clear()
sj.sweep("stack", over=over, fixed=walls, outputs="heat_flux", out="one.nc", device="cpu:2")
assert used == {2}, used
"""


def test_several_devices_give_the_same_results(tmp_path):
    forced = {**os.environ, "XLA_FLAGS": "--xla_force_host_platform_device_count=3"}
    subprocess.run(
        [sys.executable, "-c", SPREAD], env=forced, cwd=tmp_path, check=True, timeout=120
    )
    several, one = (xr.load_dataset(Path(tmp_path, name)) for name in ("all.nc", "one.nc"))
    assert (several.attrs["device"], one.attrs["device"]) == ("3 x cpu", "1 x cpu")
    xr.testing.assert_equal(several, one)
    xr.testing.assert_allclose(several, sj.run(several), rtol=1e-14)


def test_an_accelerators_chunks_follow_its_memory():
    def gpu(gigabytes):
        stats = {"bytes_limit": gigabytes * 2**30}
        return SimpleNamespace(platform="gpu", device_kind="mock", memory_stats=lambda: stats)

    small, large, cpu = (
        devices.describe(each) for each in ([gpu(4), gpu(16)], [gpu(16)], jax.devices("cpu"))
    )
    assert cpu.array_bytes < small.array_bytes == large.array_bytes / 4
    assert small.description == "2 x gpu (mock)"


def test_a_missing_gpu_names_the_install_command():
    if jax.default_backend() == "gpu":
        pytest.skip("there is a GPU")
    with pytest.raises(sj.InputError, match=r'pip install "\.\[cuda\]"'):
        sj.evaluate("perforated_emitter", eps_shield=0.1, perforation=0, device="gpu")


def test_a_compiler_option_that_xla_has_dropped_is_left_out(monkeypatch):
    monkeypatch.setitem(executables.FAST_COMPILE, "xla_cpu_no_longer_an_option", True)
    doubled = sj.sweep(lambda x: {"twice": 2 * x}, over={"x": [1.0, 2.0]})
    np.testing.assert_array_equal(doubled.twice, [2, 4])
