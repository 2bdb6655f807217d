"""Feed spoilt files to every parser: does anything but an InputError come of it?

    python benchmarks/fuzz.py [PARSER ...] [--seconds 360] [--seed 1] [--guided] [--out FOLDER]

A finding is any other exception, a crash, a case that takes HANG_S of CPU, or one that passes the
memory cap. One file of each kind is kept, with its traceback. `--guided` needs atheris, and goes on
from the cases that reach new code. Real price and PV files come from DPMC_TEST_DATA. Linux only.
"""

import argparse
import faulthandler
import multiprocessing
import os
import re
import resource
import shutil
import signal
import sys
import tempfile
import time
import traceback
import warnings
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass
from pathlib import Path
from random import Random
from typing import TYPE_CHECKING, Any

from fuzz_mutations import MAX_CASE_BYTES, mutate

if TYPE_CHECKING:
    from fuzz_targets import Seed

HANG_S = 5.0
CAP_MB = 1024  # of address space, beyond what the imports take
SHARES = {
    "series": 0.25,
    "etcd": 0.07,
    "secrets": 0.03,
    "replies": 0.1,
    "columns": 0.1,
    "points": 0.1,
    "registers": 0.05,
    "schedules": 0.15,
    "site": 0.15,
}
PACKAGES = ("dpmc", "logical_nodes", "optimizer", "point_maps", "schedules")
ROOT = Path(__file__).resolve().parents[1]
DATA = Path(os.environ.get("DPMC_TEST_DATA", ROOT.parent / "shared")) / "data"


@dataclass(frozen=True)
class Job:
    """One parser's run. It ends at `seconds` of CPU or at `cases`, whichever comes first."""

    parser: str
    out: Path
    seconds: float
    seed: int = 1
    cases: int = sys.maxsize
    guided: bool = False
    data: Path | None = None
    hang_s: float = HANG_S
    seeds: "list[Seed] | None" = None  # in place of the parser's own


@dataclass
class Tally:
    cases: int
    accepted: int
    findings: list[Path]


def fuzz(job: Job) -> Tally:
    """The cases run in a child, and a new child goes on after each one that dies."""
    context = multiprocessing.get_context("fork")
    counts = context.RawArray("d", 3)  # cases, accepted, CPU seconds
    job.out.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        while counts[0] < job.cases and counts[2] < job.seconds:
            (folder / "case").unlink(missing_ok=True)
            child = context.Process(target=_work, args=(job, folder, counts))
            child.start()
            child.join()
            if child.exitcode == 0:
                break
            last_words = (folder / "stderr").read_text(errors="replace")[-4000:]
            if not (folder / "case").exists():
                raise RuntimeError(f"the fuzzer did not start:\n{last_words}")
            hung = child.exitcode == -signal.SIGPROF
            counts[2] += job.hang_s * hung
            kind = "hang" if hung else f"crash{child.exitcode}"
            case = (folder / "case").resolve()
            _keep(job, f"{kind}-{case.stem}", case, last_words)
    return Tally(int(counts[0]), int(counts[1]), sorted(job.out.glob(f"{job.parser}-*")))


def _keep(job: Job, kind: str, case: Path, story: str) -> None:
    kept = job.out / f"{job.parser}-{kind}"
    if not kept.exists():
        kept.mkdir()
        shutil.copy(case, kept)
        (kept / "traceback.txt").write_text(story, errors="backslashreplace")


def _work(job: Job, folder: Path, counts: Any) -> None:
    sys.stderr = (folder / "stderr").open("w", buffering=1)
    os.dup2(sys.stderr.fileno(), 2)
    if job.guided:
        import atheris
    with atheris.instrument_imports(include=PACKAGES) if job.guided else nullcontext():
        from fuzz_targets import targets
    seeds = job.seeds or targets(folder, job.data)[job.parser]
    used_bytes = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
    resource.setrlimit(resource.RLIMIT_AS, (used_bytes + CAP_MB * 2**20,) * 2)
    # The signal kills, which also ends a hang inside a C library.
    faulthandler.register(signal.SIGPROF, chain=True)
    faulthandler.enable()
    warnings.simplefilter("error", RuntimeWarning)  # numpy's word for an overflow
    began_s = time.process_time() - counts[2]

    def attempt(seed: "Seed", data: bytes) -> None:
        if counts[0] >= job.cases or counts[2] >= job.seconds:
            os._exit(0)  # libFuzzer has no other way out
        counts[0] += 1
        counts[1] += _accepts(job, seed, data, folder)
        counts[2] = time.process_time() - began_s

    if job.guided:
        _guide(seeds, attempt, folder, job.seed + int(counts[0]))
    while True:
        dice = Random(f"{job.seed} {counts[0]}")
        seed = dice.choice(seeds)
        attempt(seed, mutate(seed.data, dice))


def _accepts(job: Job, seed: "Seed", data: bytes, folder: Path) -> bool:
    from logical_nodes.errors import InputError

    case = folder / seed.name
    case.write_bytes(data)
    (folder / "case").unlink(missing_ok=True)
    (folder / "case").symlink_to(case)
    signal.setitimer(signal.ITIMER_PROF, job.hang_s)
    try:
        seed.parse(case)
    except BaseException as error:  # a panic in a Rust library is no Exception
        if isinstance(error, KeyboardInterrupt):
            raise
        if not isinstance(error, InputError) or _ran_out_of_memory(error):
            frames = traceback.extract_tb(error.__traceback__)
            ours = [f for f in frames if re.search(rf"/({'|'.join(PACKAGES)})/", f.filename)]
            last = (ours or frames)[-1]
            kind = f"{type(error).__name__}-{Path(last.filename).stem}.{last.name}"
            _keep(job, kind, case, "".join(traceback.format_exception(error)))
        return False
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
    return True


def _ran_out_of_memory(error: BaseException | None) -> bool:
    """Also where a parser has reworded it."""
    return error is not None and (
        isinstance(error, MemoryError) or _ran_out_of_memory(error.__context__)
    )


def _guide(
    seeds: "list[Seed]", attempt: Callable[["Seed", bytes], None], folder: Path, seed: int
) -> None:
    """libFuzzer picks the cases, and we spoil them. A case's first byte says whose child it is."""
    import atheris

    corpus = folder / "corpus"
    corpus.mkdir(exist_ok=True)
    for number, each in enumerate(seeds):
        (corpus / str(number)).write_bytes(bytes([number]) + each.data)
    atheris.Setup(
        ["fuzz", str(corpus), f"-seed={seed}", f"-max_len={MAX_CASE_BYTES}", "-verbosity=0"],
        lambda case: case and attempt(seeds[case[0] % len(seeds)], case[1:]),
        custom_mutator=lambda case, most, roll: (case[:1] + mutate(case[1:], Random(roll)))[:most],
    )
    atheris.Fuzz()


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parsers", nargs="*", metavar="PARSER", help=", ".join(SHARES))
    parser.add_argument("--seconds", type=float, default=360, help="of CPU, in all")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--guided", action="store_true")
    parser.add_argument("--out", type=Path, help="where to keep findings")
    arguments = parser.parse_args()
    chosen = arguments.parsers or list(SHARES)
    if unknown := set(chosen) - SHARES.keys():
        parser.error(f"no parser is named {min(unknown)}")
    if "series" in chosen and not (DATA / "MANIFEST.csv").is_file():
        parser.error(f"no price and PV files in {DATA}: set DPMC_TEST_DATA")
    out, found = arguments.out or Path(tempfile.mkdtemp(prefix="dpmc-fuzz-")), 0
    for name in chosen:
        seconds = arguments.seconds * SHARES[name] / sum(SHARES[each] for each in chosen)
        data = DATA if name == "series" else None
        tally = fuzz(Job(name, out, seconds, arguments.seed, guided=arguments.guided, data=data))
        counted = f"{tally.cases} cases, {tally.accepted} accepted, {len(tally.findings)} findings"
        print(f"{name:<10} {counted}", *tally.findings, sep="\n  ", flush=True)
        found += len(tally.findings)
    return int(found > 0)


if __name__ == "__main__":
    sys.exit(main())
