"""SLURM as one node on loopback: queued and adaptive workers, a cancelled job, a time limit."""

from __future__ import annotations

import json
import os
import sys
from pathlib import Path

from densescale_xr.store import describe
from workflows.cluster_trial.cases import (
    WORKFLOWS,
    Case,
    Trial,
    call,
    expect,
    percent,
    percents,
    wait_until,
)

PROGRAMS = ("munged", "slurmctld", "slurmd", "sbatch", "scancel", "scontrol", "sinfo", "squeue")
WORKERS = 3
# The node claims more than the machine may have, so that every job can run at once.
CONFIGURATION = """\
ClusterName=trial
SlurmctldHost=localhost(127.0.0.1)
CommunicationParameters=NoInAddrAny,NoCtldInAddrAny
AuthInfo=socket={folder}/munge.socket
SlurmUser=root
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
SlurmdParameters=config_overrides
SchedulerParameters=sched_interval=1,batch_sched_delay=0
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
MailProg=/bin/true
NodeName=localhost NodeAddr=127.0.0.1 CPUs=8 RealMemory=16384
PartitionName=main Nodes=localhost Default=YES State=UP
"""


def _set_up(trial: Trial) -> None:
    # SLURM resolves no address on a host that has none but 127.0.0.1.
    call("ip", "address", "add", "127.0.0.2/8", "dev", "lo")
    folder = trial.folder / "slurm"
    (folder / "spool").mkdir(parents=True)
    (folder / "slurm.conf").write_text(CONFIGURATION.format(folder=folder))
    os.environ["SLURM_CONF"] = str(folder / "slurm.conf")
    (folder / "munge.key").touch(0o600)
    (folder / "munge.key").write_bytes(os.urandom(128))
    files = (f"--{name}-file={folder}/munge.{name}" for name in ("key", "pid", "seed"))
    trial.start("munged", "munged", "-F", "--force", f"--socket={folder}/munge.socket", *files)
    wait_until((folder / "munge.socket").exists, "munged listens")
    trial.start("slurmctld", "slurmctld", "-D")
    trial.start("slurmd", "slurmd", "-D")
    wait_until(lambda: call("sinfo", "-h", "-o", "%t") == "idle", "the node is up")


def _jobs(state: str) -> list[str]:
    return call("squeue", "-h", "-t", state, "-o", "%i").split()


def _workers_as_jobs(trial: Trial, case: Case, setting: str) -> None:
    call("scontrol", "update", "PartitionName=main", "State=DOWN")  # jobs queue, and none starts
    store, name = trial.store(case, setting), f"{setting}-{case.name}"
    flags = ["--slurm", "--interface", "lo", "--workers", WORKERS, "--memory", "1500MB"]
    flags += ["--options", json.dumps(case.options), "--report-every", "0.2"]
    flags += ["--waves"] * (case.command == "waves") + ["--adapt"] * (setting == "adaptive")
    run = trial.start(name, sys.executable, WORKFLOWS / "long_video.py", trial.film, store, *flags)
    log = trial.folder / f"{name}.log"
    wait_until(lambda: len(_jobs("PENDING")) == WORKERS, f"{WORKERS} jobs are queued")
    wait_until(lambda: "waiting for the cluster" in log.read_text(), "the run says that it waits")
    call("scontrol", "update", "PartitionName=main", "State=UP")
    wait_until(lambda: percent(log) >= 10, "work is under way", pause=0.02)
    call("scancel", _jobs("RUNNING")[0])
    cancelled_at = percent(log)
    expect(cancelled_at < 100, "the run ended before a job could be cancelled")
    trial.finish(run, case, setting, f"{WORKERS} jobs queued, one cancelled at {cancelled_at} %")
    wait_until(lambda: not call("squeue", "-h"), "the workers' jobs have ended")


def _submit(trial: Trial, case: Case, minutes: int) -> tuple[str, Path]:
    small = ["--cpus-per-task=1", "--mem=1500M", f"--time={minutes}"]
    output = f"--output={trial.folder}/job-%j.log"
    arguments = trial.arguments(case, "limit")
    job = call("sbatch", "--parsable", *small, output, WORKFLOWS / "job.sh", *arguments)
    return job, trial.folder / f"job-{job}.log"


def _ending(job: str) -> str:
    def state() -> str:
        return call("squeue", "-h", "-t", "all", "-j", job, "-o", "%T")

    wait_until(lambda: state() in ("COMPLETED", "FAILED", "CANCELLED", "TIMEOUT"), "it ends", 1)
    return state()


def _time_limit(trial: Trial) -> None:
    stopped = []
    for case in trial.cases:
        job, log = _submit(trial, case, minutes=1)
        wait_until(lambda log=log: percent(log) >= 10, "work is under way", pause=0.02)
        # Halted, the job outlasts its minute at no cost. SLURM wakes it to end it.
        call("scancel", "--full", "--signal=STOP", job)
        stopped.append((case, job))
    for case, job in stopped:
        expect(_ending(job) == "TIMEOUT", f"job {job} did not reach its time limit")
        expect(not describe(trial.store(case, "limit"))["complete"], f"job {job} finished")
        job, log = _submit(trial, case, minutes=10)
        expect(_ending(job) == "COMPLETED", f"job {job} did not complete")
        resumed = percents(log)[0]
        expect(resumed > 0, f"job {job} began anew")
        trial.check(case, "limit", f"reached its time limit; the next job began at {resumed} %")


def try_out(trial: Trial) -> None:
    _set_up(trial)
    for case in trial.cases:
        for setting in ("queued", "adaptive"):
            _workers_as_jobs(trial, case, setting)
    _time_limit(trial)
