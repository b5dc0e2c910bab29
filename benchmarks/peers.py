"""Installs the peers, each in an environment of its own, and runs them. For comparison only."""

import json
import signal
import subprocess
import sys
from pathlib import Path
from typing import Any

from benchmarks.drivers import Record

PINS = {
    "vrpsolvereasy": ("vrpsolvereasy==0.1.3",),  # later releases lack the solver; for research only
    "gcg": ("pygcgopt==0.4.0", "pyscipopt==5.2.1"),  # it crashes with later PySCIPOpt
    "highs": ("highspy==1.16.1",),
    "scip": ("pyscipopt==6.3.0",),
    "cpsat": ("ortools==9.15.6755",),
    "pathwyse": ("routepricer==1.0.0",),  # GPL
    "pyvrp": ("pyvrp==0.14.1",),
    "released": (f"git+{Path(__file__).resolve().parents[1].as_uri()}@3335507",),  # dwdsl itself
}
_SCIP_INFINITY = 1e19


def install(peer: str, folder: Path) -> None:
    environment, pins = folder / peer, " ".join(PINS[peer])
    receipt = environment / "installed.txt"
    if receipt.is_file() and receipt.read_text() == pins:
        return
    print(f"Installing {pins} into {environment}", file=sys.stderr)
    pip = [str(environment / "bin/python"), "-m", "pip", "install", "--quiet"]
    try:
        subprocess.run([sys.executable, "-m", "venv", str(environment)], check=True)
        subprocess.run([*pip, "--only-binary", ":all:", *PINS[peer]], check=True)
    except subprocess.CalledProcessError:
        raise SystemExit(f"{peer} could not be installed; leave it out with --solvers") from None
    receipt.write_text(pins)


def run(peer: str, folder: Path, job: dict[str, Any], scratch: Path) -> Record:
    """Run a peer in the folder `scratch`, where some leave files."""
    (scratch / "job.json").write_text(json.dumps(job))
    drivers = Path(__file__).with_name("drivers.py")
    command = [
        str(folder / peer / "bin/python"),
        "-I",
        str(drivers),
        peer,
        "job.json",
        "answer.json",
    ]
    try:
        ended = subprocess.run(
            command, cwd=scratch, capture_output=True, timeout=1.2 * job["limit"] + 30
        )
    except subprocess.TimeoutExpired:
        return {"status": "time_limit", "message": "stopped from outside"}
    if (scratch / "answer.json").is_file():  # an answer counts even if the peer dies on its way out
        answer: Record = json.loads((scratch / "answer.json").read_text())
        for key in ("objective", "bound"):
            if abs(answer.get(key) or 0) >= _SCIP_INFINITY:
                answer[key] = None
        return answer
    if ended.returncode == -signal.SIGALRM:
        return {"status": "time_limit"}
    last_words = ended.stderr.decode(errors="replace").strip()[-300:]
    return {"status": "crash", "message": f"exit code {ended.returncode}: {last_words}"}
