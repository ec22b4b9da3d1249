"""The shipped batch scripts, on a Slurm cluster of two hosts."""

import csv
import os
import re
import secrets
import shutil
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import pytest

import bandmarket
from tests.commands import ROOT, read_json, rounds_traced, until
from tests.containers.hosts import two_hosts
from tests.needs import need

pytestmark = pytest.mark.containers

CONFIGURATION = """
ClusterName=test
SlurmctldHost=alpha
SlurmUser=root
AuthInfo=socket={scratch}/munge.sock
StateSaveLocation={scratch}/state
SlurmdSpoolDir={scratch}/%n/spool
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
MailProg=/bin/true
SlurmdParameters=config_overrides
SchedulerParameters=batch_sched_delay=0,sched_interval=1
NodeName=alpha,beta CPUs=1
PartitionName=all Nodes=ALL Default=YES State=UP
"""
SMALL = ("--users=3", "--providers=2", "--algorithm=proximal")
ENDLESS = '[[events]]\nat = 100000\nkind = "network"\nloss = 0\n'
# The default rule, which leaves a file on each host where a step of the job loads it.
TELLTALE = """
import os, pathlib, socket
from nodes.rules.proximal import Proximal

if "SLURM_STEP_ID" in os.environ:
    pathlib.Path(os.environ["SLURM_SUBMIT_DIR"], "played-on-" + socket.gethostname()).touch()

class Telltale(Proximal):
    pass
"""


@pytest.fixture(scope="module")
def cluster():
    need(os.geteuid() == 0, "root")
    for tool in ("slurmctld", "slurmd", "sbatch", "munged", "mosquitto", "openssl", "nsenter"):
        need(shutil.which(tool), tool)
    with TemporaryDirectory(prefix="bm-") as name, two_hosts(scratch := Path(name)) as hosts:
        (scratch / "slurm.conf").write_text(CONFIGURATION.format(scratch=scratch))
        (scratch / "munge.key").write_bytes(secrets.token_bytes(128))
        for host in hosts:
            host.env["SLURM_CONF"] = str(scratch / "slurm.conf")
            host.env["PATH"] = f"{Path(sys.executable).parent}:{host.env['PATH']}"
        files = (f"--{kind}-file={scratch}/munge.{kind}" for kind in ("key", "pid", "seed", "log"))
        hosts[0].run("munged", "--force", f"--socket={scratch}/munge.sock", *files)
        hosts[0].start("slurmctld", "-D")
        for host in hosts:
            host.start("slurmd", "-D", "-N", host.name)
        states = ("sinfo", "--noheader", "--Node", "--format=%t")
        until(lambda: hosts[0].run(*states).split() == ["idle"] * 2, "both slurmd")
        yield hosts


class Job:
    """A shipped script, submitted for both hosts."""

    def __init__(self, hosts, folder, script, *arguments):
        self._hosts, self._folder, head = hosts, folder, hosts[0]
        sbatch = ("sbatch", "--parsable", "--nodes=2", "--time=10", "--output=log")
        command = ["env", f"--chdir={folder}", *sbatch, ROOT / "deploy" / script, *arguments]
        self.id = head.run(*command).strip()

    def status(self):
        """Waits for the end, after which no key and no process of the job may be left.

        `sbatch --wait` gives the same status, but looks for it only every 32 s.
        """
        head = self._hosts[0]
        until(lambda: time.sleep(0.5) or not head.run("squeue", "--noheader"), "the job's end")
        print(self.log)
        assert not list(self._folder.glob(".keys-*"))
        for host in self._hosts:
            left = host.run("sh", "-c", "cat /proc/[0-9]*/comm; true").split()
            assert not {"bandmarket", "mosquitto", "dask", "python", "srun"} & set(left)
        status, signal = re.search(
            r"\sExitCode=(\d+):(\d+)", head.run("scontrol", "show", "job", self.id)
        ).groups()
        return int(status) or -int(signal)

    @property
    def log(self):
        return (self._folder / "log").read_text()


@pytest.mark.parametrize(
    ("flags", "seats"),
    [
        ((), ["user:0", "user:1", "user:2"]),
        (("--transport=mqtt", "--users-per-process=2"), ["user:0-1", "user:2"]),
    ],
)
def test_a_market_converges_with_nodes_on_both_hosts(flags, seats, cluster, tmp_path):
    job = Job(cluster, tmp_path, "market.sbatch", *SMALL, *flags)
    assert job.status() == 0
    assert "Traceback" not in job.log
    result = read_json(tmp_path / f"runs/slurm-{job.id}/result.json")
    reference = bandmarket.solve(bandmarket.generate(3, 2, 1))
    assert result["converged"]
    assert result["prices"] == pytest.approx(reference.prices, rel=1e-3)
    assert result["transport"] == ("mqtt" if flags else "zmq")
    alpha, beta = hosts = result["timing"]["hosts"]
    assert [host["host"] for host in hosts] == ["alpha", "beta"]
    assert sorted(alpha["seats"] + beta["seats"]) == ["provider:0", "provider:1", *seats]
    assert result["timing"]["tick_s"] >= max(host["tick_s"] for host in hosts)


@pytest.mark.parametrize(("flag", "status"), [("--max-rounds=3", 1), ("--loss=7", 2)])
def test_the_job_exits_with_the_verdict(flag, status, cluster, tmp_path):
    assert Job(cluster, tmp_path, "market.sbatch", *SMALL, flag).status() == status


def test_the_time_limit_keeps_the_folder(cluster, tmp_path):
    (tmp_path / "endless.toml").write_text(ENDLESS)
    job = Job(cluster, tmp_path, "market.sbatch", "endless.toml", *SMALL, "--out=kept")
    until(lambda: rounds_traced(tmp_path / "kept"), "the market")
    cluster[0].run("scontrol", "update", f"JobId={job.id}", "EndTime=now+2")
    assert job.status() != 0
    assert "DUE TO TIME LIMIT" in job.log
    assert read_json(tmp_path / "kept/result.json")["stopped"] == "interrupted"
    assert (tmp_path / "kept/report.html").exists()


def test_a_requeued_job_keeps_its_first_folder_and_plays_into_another(cluster, tmp_path):
    (scenario := tmp_path / "market.toml").write_text(ENDLESS)
    job = Job(cluster, tmp_path, "market.sbatch", scenario.name, *SMALL, "--out", "kept/")
    until(lambda: rounds_traced(tmp_path / "kept"), "the market")
    scenario.write_text("")
    head = cluster[0]
    head.run("scontrol", "requeue", job.id)
    until(lambda: head.run("squeue", "--noheader", "--format=%t").split() == ["PD"], "the queue")
    head.run("scontrol", "update", f"JobId={job.id}", "StartTime=now")
    assert job.status() == 0
    assert read_json(tmp_path / "kept/result.json")["stopped"] == "interrupted"
    assert read_json(tmp_path / "kept-restart-1/result.json")["converged"]


def test_a_sweep_runs_on_both_hosts_and_gives_the_rows_of_one(cluster, tmp_path):
    (tmp_path / "telltale.py").write_text(TELLTALE)
    flags = (*SMALL[:2], "--algorithm=telltale:Telltale", "--vary=loss=0,0.3", "--runs=150")
    assert Job(cluster, tmp_path, "sweep.sbatch", *flags, "--out=spread").status() == 0
    assert {path.name for path in tmp_path.glob("played-on-*")} == {
        "played-on-alpha",
        "played-on-beta",
    }
    cluster[0].run("env", f"--chdir={tmp_path}", "bandmarket", "sweep", *flags, "--out=alone")
    spread, alone = (
        [
            (row["seed"], row["loss"], row["rounds"], row["converged"])
            for row in csv.DictReader((tmp_path / name / "runs.csv").read_text().splitlines())
        ]
        for name in ("spread", "alone")
    )
    assert len(spread) == 300
    assert spread == alone


def test_a_sweep_that_slurm_ends_keeps_its_runs(cluster, tmp_path):
    job = Job(cluster, tmp_path, "sweep.sbatch", "--vary=loss=0,0.3", "--runs=50000", "--out=kept")
    journal = tmp_path / "kept/journal.jsonl"
    until(lambda: journal.exists() and journal.read_text().count("\n") > 1, "some runs")
    cluster[0].run("scancel", job.id)
    assert job.status() != 0
    assert (tmp_path / "kept/runs.csv").read_text().count("\n") > 1
    assert (tmp_path / "kept/report.html").exists()
