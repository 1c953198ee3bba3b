"""Print the benchmarks as a table: python -m tests.benchmarks [group ...]."""

import importlib
import os
import platform
import sys
from importlib.metadata import version

# One thread for everyone, so that a ratio does not depend on the number of cores.
os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"

GROUPS = (
    "designs",
    "regulators",
    "programs",
    "sampling",
    "delivering",
    "reading",
    "freshness",
    "load",
    "device",
    "growth",
)


def main(groups):
    if unknown := set(groups) - set(GROUPS):
        sys.exit(f"no such group: {', '.join(unknown)}; the groups are {', '.join(GROUPS)}")
    packages = ", ".join(
        f"{name} {version(name)}" for name in ("control", "numpy", "scipy", "piqp")
    )
    print(f"{platform.machine()}, Python {platform.python_version()}, {packages}\n")
    print("| Work | Beside | Ours | Peer | Ratio | Target | Our error | Peer's error |")
    print("|---|---|---|---|---|---|---|---|")
    for group in groups or GROUPS:
        try:
            for row in importlib.import_module(f"tests.benchmarks.{group}").rows():
                print(row, flush=True)
        except ModuleNotFoundError as error:
            print(f'{group}: needs {error.name}; pip install ".[peers]"', file=sys.stderr)


if __name__ == "__main__":
    main(sys.argv[1:])
