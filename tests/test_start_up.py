"""The command imports only what it needs."""

import subprocess
import sys

STUDY = 'model = "stack"\nfixed = { t1 = 600, t2 = 300, eps1 = 0.5 }\nover = { eps2 = [0.5, 1] }\n'
REPORTING = """
import atexit, sys
atexit.register(lambda: print(*sys.modules))
"""
COMMAND = "from shieldjax.cli import main; main()"
# Wherever Dask is installed, older releases of xarray import it to index any array.
INDEXING = "import xarray; xarray.DataArray([1.0])[0]"
UNUSED = {"dask", "distributed", "pint", "matplotlib", "h5netcdf", "openpyxl"}


def imported_by(script, *words):
    command = [sys.executable, "-c", REPORTING + script, *words]
    ran = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert ran.returncode == 0, ran.stderr
    return set(ran.stdout.splitlines()[-1].split())


def test_a_plain_run_and_its_summary_import_no_library_that_they_do_not_use(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "a.toml").write_text(STUDY)
    unused = UNUSED - ({"dask"} & imported_by(INDEXING))
    for words in (["run", "a.toml"], ["show", "a.nc"]):
        imported = imported_by(COMMAND, *words)
        assert "netCDF4" in imported and not imported & unused
