"""Time every solver beside its peers, in float64, on JAX's default device. It needs the bench extra."""

import argparse
import importlib
import json
import os
import statistics
import subprocess
import sys
from typing import Any

from benchmarks.harness import ROWS, first_operation, measure, once

MODULES = [
    "stocks",
    "pricing",
    "baskets",
    "bonds",
    "dynamic",
    "listed",
    "portfolios",
    "fits",
    "quotes",
    "continuous",
    "good_deals",
    "accounts",
    "strategies",
    "workflows",
    "devices",
]
# The jobs that users wait for, which come first.
MAIN = [f"{when}_{job}" for job in ("command", "account", "strategy") for when in ("cold", "warm")]
MAIN += ["warm_script", "hedge_call", "large_portfolio", "g7_ten_years", "g2_fit"]
MAIN += ["strikes", "sweep", "quotes_by_vol", "good_deal_grid"]
HEADER = """\
| Job | Time | Compile | Peak | At 10× | Peer | Speed-up | Aim | Difference |
|---|--:|--:|--:|--:|---|--:|--:|--:|"""


def lines(found: dict[str, Any], baseline: float) -> list[str]:
    """A row of Markdown for each peer."""
    seconds = found["seconds"]
    time = f"{seconds:.3g} s" if seconds >= 1 else f"{1000 * seconds:.3g} ms"
    own = [
        found["title"],
        time,
        f"{found['compile']:.1f} s, {found['compile'] / baseline:.1f}×",
        f"{found['peak']:,.0f} MiB",
        f"{found['growth']:.1f}×" if found["growth"] else "",
    ]
    peers = [
        [
            peer["name"],
            f"{peer['ratio']:,.0f}" if peer["ratio"] >= 20 else f"{peer['ratio']:.2g}",
            f"{peer['target']:,.5g}{'' if peer['ratio'] >= peer['target'] else ', **missed**'}"
            if peer["target"]
            else "",
            peer["accuracy"],
        ]
        for peer in found["peers"]
    ]
    return [
        "| " + " | ".join([*(own if index == 0 else [""] * 5), *peer]) + " |"
        for index, peer in enumerate(peers or [[""] * 4])
    ]


def main() -> int:
    for module in MODULES:
        importlib.import_module(f"benchmarks.{module}")
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", help=f"some of: {', '.join(ROWS)}")
    parser.add_argument("--json", action="store_true", help="measure one row in this process")
    parser.add_argument("--gpu", action="store_true", help="run the rows named gpu_, whose sizes are for one")
    args = parser.parse_args()
    on_gpu = [name for name in ROWS if name.startswith("gpu_")]
    names = args.rows or (
        on_gpu if args.gpu else [x for x in dict.fromkeys([*MAIN, *ROWS]) if x not in on_gpu]
    )
    if unknown := set(args.rows) - set(ROWS):
        parser.error(f"there is no row {min(unknown)}")
    if args.json:
        print(json.dumps(measure(args.rows[0])))
        return 0
    # A child names the device, so that this process takes none of its memory.
    line = (
        "import jax; print(jax.default_backend(), jax.devices()[0].device_kind, 'with JAX', jax.__version__)"
    )
    backend, device = subprocess.check_output([sys.executable, "-c", line], text=True).split(" ", 1)
    if args.gpu and backend != "gpu":
        parser.error("JAX finds no GPU; install the cuda13 or the cuda12 extra")
    print(f"On {device}\n{HEADER}")
    failures, baselines = 0, [once(first_operation)[0]]
    for name in names:
        done = subprocess.run(
            [sys.executable, __file__, "--json", name],
            stdout=subprocess.PIPE,
            text=True,
            env=os.environ | {"JAX_COMPILATION_CACHE_DIR": "", "XLA_PYTHON_CLIENT_PREALLOCATE": "false"},
        )
        baselines.append(once(first_operation)[0])
        failures += bool(done.returncode)
        print(
            f"| {name} failed |"
            if done.returncode
            else "\n".join(lines(json.loads(done.stdout.splitlines()[-1]), statistics.mean(baselines[-2:]))),
            flush=True,
        )
    print(f"\nImporting JAX and running one operation took {min(baselines):.1f} to {max(baselines):.1f} s.")
    return failures


if __name__ == "__main__":
    sys.exit(main())
