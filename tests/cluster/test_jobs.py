"""The job scripts' own logic, under bash with stand-ins for the launcher and the scheduler."""

import json
import signal
import sys
import time
from dataclasses import replace

import pytest

from parssp.cluster.jobs import SUBMIT, Job, script
from parssp.errors import InputError
from tests.support import batch, launch

# Logs its arguments, and ends with the next status in the file `statuses`. Status "wait" waits for
# the stop file and then ends with 75, as a run does. Like Intel's mpirun, it would die of SIGUSR1.
LAUNCHER = """
import json, os, pathlib, sys, time
output = pathlib.Path(sys.argv[sys.argv.index("--output") + 1])
output.mkdir(parents=True, exist_ok=True)
status, *rest = pathlib.Path("statuses").read_text().split()
pathlib.Path("statuses").write_text(" ".join(rest))
with open("calls", "a") as calls:
    print(json.dumps([os.environ["OMP_NUM_THREADS"], *sys.argv[1:]]), file=calls)
if status == "wait":
    while not (output / "STOP").exists():
        time.sleep(0.02)
    status = 75
sys.exit(int(status))
"""
# Each runs the submitted script at once.
SCHEDULERS = {
    "sbatch": 'SLURM_JOB_ID=$$ bash "$@"',
    "qsub": 'env PBS_JOBID=$$ $(echo "$2" | tr , " ") bash "$3"',
}
AWKWARD = 'it\'s $(touch made) `touch made` "é" {{ 1 }} * ;\n#SBATCH --nodes=9'


@pytest.fixture
def job(tmp_path):
    (tmp_path / "launcher.py").write_text(LAUNCHER)
    for name, text in SCHEDULERS.items():
        (tmp_path / name).write_text(f"#!/bin/sh\n{text}\n")
        (tmp_path / name).chmod(0o755)
    launcher = (sys.executable, str(tmp_path / "launcher.py"))
    return Job(tmp_path / "case.toml", (), tmp_path / "out", tmp_path, 6, launcher)


@pytest.fixture(params=SUBMIT)
def scheduler(request):
    return request.param


def submit(job, text, statuses, name="first", script_file="job.sh"):
    (job.folder / "statuses").write_text(statuses)
    (job.folder / "job.sh").write_text(text)
    env = {"PATH": f"{job.folder}:{launch.environment()['PATH']}", "OMP_NUM_THREADS": 8}
    env |= {"SLURM_JOB_ID": name, "PBS_JOBID": name}
    return launch.start("bash", script_file, cwd=job.folder, env=env)


def calls(job):
    path = job.folder / "calls"
    return [json.loads(line) for line in path.read_text().splitlines()] if path.exists() else []


@pytest.mark.parametrize(
    ("statuses", "runs", "status"),
    [
        ("0 0", 1, 0),
        ("75 75 0 0", 3, 0),
        ("1 0", 1, 1),
        ("2 0", 1, 2),
        ("137 0", 1, 137),
        ("75 1 0", 2, 1),
        ("75 75 75 75 75 0", 4, 75),
    ],
)
def test_resubmits_on_75_only_and_up_to_the_bound(job, scheduler, statuses, runs, status):
    result = launch.finish(submit(job, script(scheduler, "production", job, max_jobs=4), statuses))
    assert (len(calls(job)), result.returncode) == (runs, status), result.stderr
    assert all(call[:3] == ["1", "-n", "6"] and "--resume" in call for call in calls(job))


@pytest.mark.parametrize(("sent", "runs"), [(signal.SIGUSR1, 2), (signal.SIGTERM, 1), ("END", 1)])
def test_a_stop_needs_no_launcher_and_only_a_warning_resubmits(job, scheduler, sent, runs):
    process = submit(job, script(scheduler, "production", job, max_jobs=4), "wait 0")
    while not calls(job) and process.poll() is None:
        time.sleep(0.05)
    if sent == "END":
        (job.output / "END").touch()
    else:
        process.send_signal(sent)
    result = launch.finish(process, timeout=30)
    assert (len(calls(job)), result.returncode) == (runs, 0 if runs == 2 else 75)
    assert not list(job.output.glob("[A-Z]*"))


def test_a_folder_has_one_chain(job, scheduler):
    """The scheduler keeps each successor in its queue, as a script of its name."""
    command = SUBMIT[scheduler]
    (job.folder / f"real-{command}").write_text(SCHEDULERS[command])
    queue = f'#!/bin/sh\necho sh real-{command} "$@" > "after-$SLURM_JOB_ID"\n'
    (job.folder / command).write_text(queue)
    text = script(scheduler, "production", job, max_jobs=4)
    for name, runs in (("a", 1), ("a", 1), ("b", 2), ("a", 2)):  # Job a is requeued twice.
        assert launch.finish(submit(job, text, "75 0", name)).returncode == 0
        assert len(calls(job)) == runs
    (job.output / "END").touch()
    for name, runs, status in (("a", 2, 0), ("b", 2, 75), ("b", 3, 0)):
        result = launch.finish(submit(job, text, "0", script_file=f"after-{name}"))
        assert (len(calls(job)), result.returncode) == (runs, status), result.stderr


def test_users_text_arrives_as_typed(job, scheduler):
    job = replace(
        job, case=job.folder / f"{AWKWARD}.toml", output=job.folder / AWKWARD, settings=(AWKWARD,)
    )
    text = script(scheduler, "production", job, max_jobs=1)
    assert launch.finish(submit(job, text, "0")).returncode == 0
    expected = ["run", str(job.case), "--set", AWKWARD, "--output", str(job.output), "--resume"]
    assert calls(job)[0][-9:-2] == expected
    assert not (job.folder / "made").exists()
    # Schedulers read directives up to the first command.
    assert "--nodes=9" not in text[: text.index("\nscript=")]


def test_a_scaling_job_repeats_and_stops_at_the_first_failure(job, scheduler):
    text = script(scheduler, "scaling", job, kind="weak", repeats=3)
    assert launch.finish(submit(job, text, "0 75 0")).returncode == 75
    assert [call[-2] for call in calls(job)] == [f"{job.output}/repeat-{n}" for n in (1, 2)]


def test_resources_and_the_runs_own_deadline(job):
    job = replace(job, ranks=100, ranks_per_node=48, walltime="1-02:00:00", queue="long")
    slurm, pbs = (script(name, "production", job, max_jobs=1) for name in ("slurm", "pbs"))
    for wanted in ("ntasks=100", "nodes=3", "time=26:00:00", "partition=long", "signal=B:USR1@300"):
        assert f"#SBATCH --{wanted}\n" in slurm
    assert "#PBS -l select=3:ncpus=48:mpiprocs=48\n" in pbs
    assert "#PBS -l place=scatter\n" in pbs
    assert "--walltime 25:55:00\n" in slurm and "--walltime 25:55:00\n" in pbs


@pytest.mark.parametrize(
    ("key", "value"),
    [("queue", "a\nrm x"), ("account", "a b"), ("walltime", "10:00"), ("walltime", "1s")],
)
def test_bad_options_are_named(job, key, value):
    with pytest.raises(InputError, match=f"--{key}"):
        replace(job, **{key: value})


def test_the_printed_script_runs_the_case(tmp_path):
    (tmp_path / "my cäse.toml").write_text(batch.CASE)
    words = ["job", "my cäse.toml", "--ranks", 2, "--set", "time.steps=3"]
    printed = launch.parssp(*words, cwd=tmp_path, ranks=2)
    assert printed.stdout.count("#!/bin/bash") == 1, printed.stderr
    (tmp_path / "job.sh").write_text(printed.stdout)
    result = launch.run("bash", tmp_path / "job.sh")
    assert result.returncode == 0, result.stderr
    summary = batch.summary(tmp_path / "my cäse")
    assert (summary["ranks"], summary["steps"]) == (2, 3)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--ranks", 4096], "ranks"),
        (["--set", "checkpoint.enabled=false"], "checkpoint.enabled"),
        (["--scheduler", "slrum"], "did you mean 'slurm'"),
    ],
)
def test_a_job_that_cannot_work_is_refused_before_it_queues(tmp_path, words, cause):
    (tmp_path / "case.toml").write_text(batch.CASE)
    result = launch.parssp("job", "case.toml", *words, cwd=tmp_path)
    assert (result.returncode, result.stdout) == (2, "")
    assert cause in result.stderr


@pytest.mark.parametrize(
    ("scheduler", "request_line"),
    [("slurm", "#SBATCH --cpus-per-task=3\n"), ("pbs", "#PBS -l select=1:ncpus=6:mpiprocs=2\n")],
)
def test_threads_get_cores_and_reach_the_run(tmp_path, scheduler, request_line):
    (tmp_path / "case.toml").write_text(batch.CASE)
    words = ["--ranks", 2, "--ranks-per-node", 2, "--threads", 3, "--scheduler", scheduler]
    printed = launch.parssp("job", "case.toml", *words, cwd=tmp_path)
    assert request_line in printed.stdout, printed.stderr
    (tmp_path / "job.sh").write_text(printed.stdout)
    result = launch.run("bash", tmp_path / "job.sh")
    assert result.returncode == 0, result.stderr
    assert batch.summary(tmp_path / "case")["threads"] == 3
