"""The Docker engine, and a Compose project on it."""

import json
import os
import secrets
import shutil
import socket
import sysconfig
import urllib.parse
import urllib.request
from pathlib import Path

from tests.deploy.pages import run
from tests.processes import scrape

# What compose.yaml reads. A developer's own values must not reach the tests.
VARIABLES = ("PEERS", "DATA", "PROBLEMS", "EDGES", "JOB_OPTIONS", "OUT")


def docker(*arguments, **options):
    return run("docker", *arguments, **options).stdout.strip()


def inspect(name):
    return json.loads(docker("inspect", name))[0]


def ip_address(container):
    (network,) = inspect(container)["NetworkSettings"]["Networks"].values()
    return network["IPAddress"]


def metrics_reader(container):
    """A function that scrapes the container's peer, and gives None while it is not listening."""
    address = f"{ip_address(container)}:9470"

    def read():
        try:
            return scrape(address)
        except OSError:
            return None

    return read


def unique_name():
    return f"dsadmmtest{secrets.token_hex(4)}"


def compose_commands():
    """By generation: 1 is docker-compose 1.x, and 2 anything later."""
    # The compose-go package's binary comes first: its wrapper script drops the exit status.
    folders = [Path(sysconfig.get_path("purelib"), "compose"), *os.get_exec_path()]
    programs = [shutil.which("docker-compose", path=folder) for folder in folders]
    found = {}
    for command in [["docker", "compose"], *([program] for program in programs if program)]:
        if (done := run(*command, "version", "--short", check=False)).returncode == 0:
            found.setdefault(1 if done.stdout.startswith("1.") else 2, command)
    return found


class Project:
    """The compose.yaml in `checkout`, under a name of its own."""

    def __init__(self, command, checkout: Path, images):
        self.name = unique_name()
        self.checkout = checkout
        self.out = checkout / "out"
        self.network = f"{self.name}_private"
        self._command = command
        with socket.create_server(("127.0.0.1", 0)) as free:
            self.port = free.getsockname()[1]
        self._env = {k: v for k, v in os.environ.items() if k not in VARIABLES} | images
        self._env |= {"COMPOSE_PROJECT_NAME": self.name, "PROMETHEUS_PORT": str(self.port)}
        self._env["DSADMM_IMAGE"] = self.name
        if run("docker", "buildx", "version", check=False).returncode:
            self._env["DOCKER_BUILDKIT"] = "0"

    def __call__(self, *arguments, check=True, **variables):
        env = self._env | variables
        return run(*self._command, *arguments, cwd=self.checkout, env=env, check=check)

    def containers(self, service):
        labels = (f"project={self.name}", f"service={service}")
        filters = [f"--filter=label=com.docker.compose.{label}" for label in labels]
        return sorted(docker("ps", "--all", "--format={{.Names}}", *filters).split())

    def finish(self, expect=0):
        """Wait for the orchestrator, and return all that it has printed."""
        (orchestrator,) = self.containers("orchestrator")
        status = docker("wait", orchestrator, timeout=300)
        logs = run("docker", "logs", orchestrator)
        text = logs.stdout + logs.stderr
        assert status == str(expect) and "Traceback" not in text, text
        return text

    def query(self, expression):
        """The values of an instant query, or none while Prometheus is starting."""
        return [float(each["value"][1]) for each in self._ask("query", query=expression)]

    def series(self, expression, **span):
        """Each series' values in order: of a range selector, or from `start` to `end` by `step`."""
        found = self._ask("query_range" if span else "query", query=expression, **span)
        return [[float(value) for _, value in each["values"]] for each in found]

    def _ask(self, endpoint, **fields):
        url = f"http://127.0.0.1:{self.port}/api/v1/{endpoint}?{urllib.parse.urlencode(fields)}"
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        try:
            return json.load(opener.open(url, timeout=30))["data"]["result"]
        except OSError as error:
            assert getattr(error, "code", None) not in (400, 422), f"bad query: {fields}"
            return []

    def down(self, *arguments):
        """False if the engine has miscounted an empty network's endpoints, which stops Compose.

        Only its own restart mends that: https://github.com/moby/moby/issues/43286
        """
        done = self("down", "--timeout", "1", *arguments, check=False)
        is_stuck = "has active endpoints" in done.stderr and not inspect(self.network)["Containers"]
        assert is_stuck or not done.returncode, done.stderr
        return not is_stuck

    def remove(self):
        if not self.down("--volumes", "--rmi", "local"):
            label = f"--filter=label=com.docker.compose.project={self.name}"
            for volume in docker("volume", "ls", "--quiet", label).split():
                docker("volume", "rm", volume)
        docker("rmi", self.name, check=False)
