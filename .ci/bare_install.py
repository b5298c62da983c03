"""Run by .ci/installs, in a read-only install that has none of the extras."""

import tempfile
from pathlib import Path

import netmodels as nm

for module in (nm, nm.simulate, nm.datasets):
    for name in module.__all__:
        getattr(module, name)

for folder in (Path(nm.__file__).parent, Path.home()):
    try:
        tempfile.TemporaryFile(dir=folder)
    except PermissionError:
        continue
    raise SystemExit(f"{folder} is writable, so this would not test a read-only install")

data, W = nm.datasets.load_columbus()
model = nm.LinearInMeans.from_formula("CRIME ~ INC + W(CRIME)", data, W)
assert (model.fit(cov_type="network-hac", cov_kwds={"bandwidth": 2}).bse > 0).all()

try:
    W.to_networkx()
except ImportError as error:
    assert "pip install networkx" in str(error)
else:
    raise SystemExit("networkx is installed, so this would not test a missing extra")
print("Compiled kernels run, and a missing extra names its install command.")
