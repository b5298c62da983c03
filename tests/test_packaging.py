import re
import subprocess
import sys
from pathlib import Path

import pytest

import netmodels as nm


def loaded_by(code):
    script = f"import sys, netmodels as nm\n{code}\nprint(*sys.modules)"
    return set(subprocess.check_output([sys.executable, "-c", script], text=True).split())


def test_importing_loads_nothing_heavy():
    assert not loaded_by("") & {"numpy", "statsmodels"}
    everything = loaded_by("[getattr(m, n) for m in (nm, nm.simulate) for n in m.__all__]")
    assert "netmodels.models.ergm" in everything
    assert not everything & {"numba", "matplotlib", "networkx", "libpysal", "arviz", "dask"}


@pytest.mark.parametrize("module", [nm, nm.simulate, nm.datasets])
def test_every_public_name_is_documented(module):
    for name in module.__all__:
        assert getattr(module, name).__doc__, name
    with pytest.raises(AttributeError, match="no attribute 'nothing'"):
        _ = module.nothing


@pytest.mark.parametrize("module", [nm, nm.simulate])
def test_type_checkers_see_the_public_names(module):
    stub = Path(module.__file__).with_suffix(".pyi").read_text()
    assert sorted(re.findall(r"\w+ as (\w+)", stub)) == module.__all__


def test_a_late_import_does_not_override_the_users_warning_filters():
    script = "import warnings, netmodels as nm; warnings.simplefilter('ignore')\n"
    script += "warnings.warn('shown', nm.ConvergenceWarning)"
    assert subprocess.run([sys.executable, "-c", script], capture_output=True).stderr == b""


def test_a_missing_extra_names_its_install_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "networkx", None)
    with pytest.raises(ImportError, match=r'pip install networkx.*pip install "\.\[networkx\]"'):
        nm.Network.from_edges([(1, 2)]).to_networkx()


def test_a_job_beyond_the_memory_limit_is_refused_with_an_alternative(monkeypatch):
    W = nm.simulate.random_network(20_000, 1, rng=0)
    monkeypatch.setenv("NETMODELS_MEMORY_GB", "1")
    with pytest.raises(nm.SizeError, match=r"about 3\.2 GB.*to_sparse"):
        W.to_frame()
