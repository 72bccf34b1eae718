"""Set up SLURM and several hosts on this machine, disturb runs on them, and check the stores.

Needs Linux, root, the `slurm` extra, and Debian's slurmctld, slurmd, slurm-client, munge and
iproute2. All happens in new namespaces for the network, mounts and processes. So nothing can be
reached from outside, and the kernel takes everything down when this script ends, however it ends.
"""

from __future__ import annotations

import argparse
import os
import shutil
import socket
import sys
import time
from pathlib import Path
from tempfile import mkdtemp

from workflows.cluster_trial import hosts, slurm
from workflows.cluster_trial.cases import CASES, Trial, call

SETTINGS = {"slurm": slurm, "hosts": hosts}
UNSHARE = "unshare --net --uts --mount --pid --fork --mount-proc --kill-child"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=SETTINGS, help="one setting (default: both)")
    parser.add_argument("--case", choices=CASES, action="append", help="default: all")
    arguments = parser.parse_args()
    settings = [SETTINGS[arguments.only]] if arguments.only else list(SETTINGS.values())
    programs = ["unshare", "ip", *(name for setting in settings for name in setting.PROGRAMS)]
    if lacking := [name for name in programs if not shutil.which(name)]:
        parser.error(f"{', '.join(lacking)} must be installed, and on the PATH")
    if os.geteuid():
        parser.error("run it as root, which namespaces and slurmd need")
    if os.getpid() != 1 or len(socket.if_nameindex()) > 1:
        os.execvp("unshare", [*UNSHARE.split(), sys.executable, *sys.orig_argv[1:]])

    socket.sethostname("localhost")
    call("ip", "link", "set", "lo", "up")
    folder = Path(mkdtemp(prefix="cluster-trial-"))
    print(f"the logs are in {folder}, which stays if a trial fails", flush=True)
    began = time.monotonic()
    trial = Trial(folder, [CASES[name] for name in arguments.case or CASES])
    for setting in settings:
        setting.try_out(trial)
    shutil.rmtree(folder)
    print(f"every store verifies and equals a local run's ({time.monotonic() - began:.0f} s)")
    return 0


if __name__ == "__main__":
    sys.exit(main())
