"""Every speed benchmark in turn, each in its own process. Exits with 1 if a target is missed.

    python benchmarks/run.py [NAME ...]

It takes about half an hour and wants an idle machine. The soaks are run apart.
"""

import subprocess
import sys
from pathlib import Path

NAMES = (
    *("planning", "backtest", "markets", "ageing"),
    *("control_step", "dnp3_poll", "fleet", "web_load"),
)


def main(names: list[str]) -> int:
    if unknown := set(names) - set(NAMES):
        sys.exit(f"no benchmark is named {min(unknown)}; choose from {', '.join(NAMES)}")
    missed = []
    for name in names or NAMES:
        print(f"\n== {name}", flush=True)
        if subprocess.call([sys.executable, Path(__file__).with_name(f"{name}.py")]):
            missed.append(name)
    print(f"\nMissed a target: {', '.join(missed)}" if missed else "\nEvery target is met.")
    return bool(missed)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
