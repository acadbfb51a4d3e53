"""What compose.yaml's orchestrator runs: one job, described by the environment.

`docker compose up` may find the peers in the middle of an earlier job. If that is the job asked
for, it is followed to its end. Otherwise it is cancelled.
"""

import os
import shlex
import subprocess
import sys
import time
from pathlib import Path

import compose_problems as problems
import compose_prometheus as prometheus

from dsadmm.errors import DsadmmError, InputError
from dsadmm.job.plan import DELAYED_ROUNDS
from dsadmm_orchestrator.jobs.client import PeerClient, Unreachable
from dsadmm_orchestrator.jobs.discovery import discover
from dsadmm_orchestrator.jobs.fleet import Fleet

SERVICE = "peer:7070"
OUT = Path("/out")
MOUNTS = Path("/host")
# It survives a restart. When a variable changes, Compose makes a new container without it.
SCRATCH = Path("/tmp/dsadmm")
LAST_JOB = SCRATCH / "last-job"  # its id, a space, and what was asked for
_START_SECONDS = 180.0
_EXAMPLE_LINK_DELAY = 0.8


def main() -> None:
    become_host_user()
    SCRATCH.mkdir(exist_ok=True)
    count = int(os.environ["PEERS"])
    if count < 1:
        raise InputError("PEERS must be at least 1")
    if os.environ["PROBLEMS"] and os.environ["DATA"]:
        raise InputError("set DATA or PROBLEMS, not both")
    files = problems.site_files(count) if os.environ["PROBLEMS"] else {}
    command = "solve" if files else "submit"
    arguments = job_arguments()
    request = describe_request(count, arguments)

    addresses = discover(SERVICE, count, _START_SECONDS)
    job = earlier_job(request)
    with Fleet(addresses) as fleet:
        unfinished = unfinished_jobs(fleet)
        members = problems.holders(files, fleet.named) if files else fleet.named
        cancel_all_but(job, unfinished)
    peers = [f"--peer={member.address}" for member in members]
    if files:
        name_the_sites(members, count)
    if job is not None and job in unfinished.values():
        print(f"Job {job} was interrupted, and goes on.")
    else:
        if files:
            wait_for_prometheus(count)
        elif not os.environ["DATA"]:
            arguments += watchable_example(count)
        job = start(command, [*peers, *arguments])
        LAST_JOB.write_text(f"{job} {request}")

    began = LAST_JOB.stat().st_mtime
    result = ["dsadmm", "result", *peers, "--job", job, "--wait", "--out", str(OUT)]
    status = subprocess.run(result).returncode
    what = "residuals" if files else "gap to the optimum"
    progress = prometheus.RESIDUALS if files else prometheus.GAP
    print(f"The job's rounds, its bytes and its {what}, in Prometheus:")
    print(prometheus.link(os.environ["PROMETHEUS_PORT"], began, time.time(), progress))
    sys.exit(status)


def describe_request(peers: int, arguments: list[str]) -> str:
    """Text that differs whenever the job does, also if a file has been edited since."""
    paths = sorted(path for path in (MOUNTS / "input").rglob("*") if os.path.isfile(path))
    files = [(str(path), path.stat().st_size, path.stat().st_mtime_ns) for path in paths]
    return repr((peers, arguments, files))


def name_the_sites(sites: list[PeerClient], peers: int) -> None:
    """Say which container's log is each site's."""
    for site in sites:
        print(f"Site {site.name} is in the container {site.address.partition('.')[0]}.")
    if len(sites) < peers:
        print(f"Spare peers, which take no part: {peers - len(sites)}.")


def earlier_job(request: str) -> str | None:
    """The id of the job that this container last submitted, if it was for the same request."""
    if not LAST_JOB.exists():
        return None
    job, _, earlier_request = LAST_JOB.read_text().partition(" ")
    return job if earlier_request == request else None


def wait_for_prometheus(peers: int) -> None:
    print("Waiting for Prometheus to find the peers.")
    if not prometheus.finds_peers(peers):
        print("Prometheus has not found them all, so its graphs may lack the start of the job.")


def watchable_example(peers: int) -> list[str]:
    """Wait for Prometheus, and return the options that slow the example so that it can follow."""
    wait_for_prometheus(peers)
    print(
        "The built-in example is slowed so that you can watch it: as if the peers were far apart, "
        f"each of its first {DELAYED_ROUNDS} rounds waits {_EXAMPLE_LINK_DELAY} s. "
        "A job on your own DATA is never slowed."
    )
    return [f"--example-link-delay={_EXAMPLE_LINK_DELAY}"]


def start(command: str, arguments: list[str]) -> str:
    """Start a job, and return its id."""
    words = ["dsadmm", command, "--detach", *arguments]
    submitted = subprocess.run(words, stdout=subprocess.PIPE, text=True)
    if submitted.returncode:
        sys.exit(submitted.returncode)
    return submitted.stdout.split()[-1]


def become_host_user() -> None:
    """Docker makes a missing output folder as root. Hand it to the checkout's owner, and become
    the folder's owner, so that the results are theirs to read and delete."""
    owner = OUT.stat()
    if owner.st_uid == 0:
        owner = (MOUNTS / "compose.yaml").stat()
        if not any(OUT.iterdir()):
            os.chown(OUT, owner.st_uid, owner.st_gid)
    os.setgroups([])
    os.setgid(owner.st_gid)
    os.setuid(owner.st_uid)
    os.environ["HOME"] = str(SCRATCH)


def job_arguments() -> list[str]:
    try:
        arguments = shlex.split(os.environ["JOB_OPTIONS"])
    except ValueError as error:
        raise InputError(f"JOB_OPTIONS can't be split into words: {error}") from None
    edges = mounted("EDGES")
    rows = [] if os.environ["PROBLEMS"] else [mounted("DATA") or "--example"]
    return [*rows, *(["--topology", edges] if edges else []), *arguments]


def mounted(variable: str) -> str | None:
    """The file that a variable names, under its name on the host: messages and formats use it."""
    given, source = os.environ[variable], MOUNTS / "input" / variable
    if not given:
        return None
    if not source.is_file():
        raise InputError(f"{variable}={given} is not a file")
    link = SCRATCH / variable / Path(given).name
    link.parent.mkdir(exist_ok=True)
    link.unlink(missing_ok=True)
    link.symlink_to(source)
    return str(link)


def unfinished_jobs(fleet: Fleet) -> dict[PeerClient, str]:
    """Wait for all the peers to answer, and return the job that each busy one is at."""
    deadline = time.monotonic() + _START_SECONDS
    while True:
        try:
            answers = fleet.roll_call()
            break
        except Unreachable:
            if time.monotonic() > deadline:
                raise
            time.sleep(0.5)
    return {
        client: status.job
        for client, status in zip(fleet.named, answers, strict=True)
        if status.state in ("running", "stalled")
    }


def cancel_all_but(wanted: str | None, unfinished: dict[PeerClient, str]) -> None:
    for job in set(unfinished.values()) - {wanted}:
        print(f"Cancelling the unfinished job {job}, to make way for the one now asked for.")
    for client, job in unfinished.items():
        if job != wanted:
            client.cancel(job)


if __name__ == "__main__":
    try:
        main()
    except DsadmmError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
    except KeyboardInterrupt:
        sys.exit(130)
