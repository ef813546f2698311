"""A private one-node Slurm on the loopback interface, run from a scratch folder. Needs root."""

import ipaddress
import os
import socket
import subprocess
import time
from contextlib import ExitStack, contextmanager

from tests.support import launch

CONFIGURATION = """
ClusterName=test
SlurmctldHost={host}({address})
SlurmctldPort={controller_port}
SlurmdPort={node_port}
CommunicationParameters=NoInAddrAny,NoCtldInAddrAny
SlurmUser=root
AuthInfo=socket={folder}/munge.socket
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=batch_sched_delay=0,sched_interval=1
SlurmdParameters=config_overrides
NodeName={host} NodeAddr={address} CPUs=2
PartitionName=debug Nodes={host} Default=YES State=UP
"""


def wait_for(condition, what, seconds=180):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, f"waited {seconds} s for {what}"
        time.sleep(0.2)


class Slurm:
    def __init__(self, folder):
        self.env = {"SLURM_CONF": folder / "slurm.conf"}

    def __call__(self, *command, cwd=None):
        """What a client command prints."""
        result = launch.run(*command, cwd=cwd, env=self.env)
        assert result.returncode == 0, result.stderr
        return result.stdout.strip()

    def drain(self):
        wait_for(lambda: not self("squeue", "--noheader"), "the queue to empty", 300)


def _configure(folder):
    host = socket.gethostname().partition(".")[0]
    address = socket.gethostbyname(host)
    assert ipaddress.ip_address(address).is_loopback, "use `make test-slurm`"
    with socket.create_server((address, 0)) as one, socket.create_server((address, 0)) as two:
        ports = {"controller_port": one.getsockname()[1], "node_port": two.getsockname()[1]}
    text = CONFIGURATION.format(host=host, address=address, folder=folder, **ports)
    (folder / "slurm.conf").write_text(text)
    (folder / "munge.key").write_bytes(os.urandom(128))
    (folder / "munge.key").chmod(0o600)
    for name in ("state", "spool"):
        (folder / name).mkdir()
    # Newer versions want control groups from systemd unless told otherwise.
    version = subprocess.check_output(["/usr/sbin/slurmd", "-V"], text=True).split()[-1]
    if int(version.partition(".")[0]) >= 24:
        (folder / "cgroup.conf").write_text("CgroupPlugin=disabled\n")


@contextmanager
def running(folder):
    _configure(folder)
    slurm = Slurm(folder)
    with ExitStack() as stack:

        def start(name, *arguments):
            log = stack.enter_context((folder / f"{name}.log").open("w"))
            command = [f"/usr/sbin/{name}", *arguments]
            daemon = launch.start(*command, env=slurm.env, stdout=log, stderr=log)
            stack.callback(daemon.wait)
            stack.callback(launch.kill, daemon)

        files = {"key-file": "key", "socket": "socket", "pid-file": "pid", "seed-file": "seed"}
        start("munged", "-F", "-f", *(f"--{o}={folder}/munge.{end}" for o, end in files.items()))
        wait_for((folder / "munge.socket").exists, f"munged; see {folder}")
        start("slurmctld", "-D")
        start("slurmd", "-D")
        state = ["sinfo", "--noheader", "--format=%T"]
        wait_for(lambda: "idle" in launch.run(*state, env=slurm.env).stdout, f"Slurm; see {folder}")
        yield slurm
        slurm("scancel", "--partition=debug")
        slurm.drain()
