"""A real Kubernetes cluster of one node, for tests.

node.sh starts the cluster's programs. They run in Linux namespaces of their own, so that they
leave the machine's network and mounts alone.
"""

import contextlib
import os
import shutil
import signal
import subprocess
from pathlib import Path

from tests.deploy.engine import docker, unique_name
from tests.deploy.kubernetes import programs
from tests.deploy.pages import run
from tests.processes import BIN, wait_until

HERE = Path(__file__).parent
CGROUPS = Path("/sys/fs/cgroup")
UNSHARE = ["unshare", "--net", "--mount", "--uts", "--ipc", "--pid", "--mount-proc", "--kill-child"]


class Cluster:
    """Runs a cluster for the length of a `with` block.

    The cluster keeps its files in `folder`. Only its settings and logs are left there afterwards.
    """

    def __init__(self, folder):
        self._folder = folder
        self._name = unique_name()
        self._env = os.environ | {
            "PATH": f"{BIN}{os.pathsep}{programs.PATH}",
            "KUBECONFIG": str(folder / "kubeconfig.yaml"),
            "KUBECACHEDIR": str(folder / "lib" / "kubectl"),
            "no_proxy": "*",
            "NO_PROXY": "*",
        }

    def __enter__(self):
        shutil.copytree(HERE / "config", self._folder)
        (self._folder / "cni").symlink_to(Path(programs.find("host-local")).parent)
        with contextlib.ExitStack() as stack:
            stack.callback(shutil.rmtree, self._folder / "lib", ignore_errors=True)
            stack.enter_context(_cgroup(self._name))
            self._pid = stack.enter_context(self._node())
            wait_until(self._is_ready, f"the node is ready (see the logs in {self._folder})", 300)
            self._load_pause_image()
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_):
        self._stack.close()

    def shell(self, script, **options):
        """Run a script on the cluster's network, with `kubectl` and `dsadmm` at hand."""
        command = ["nsenter", f"--target={self._pid}", "--net", "bash", "-ec", script]
        return run(*command, env=self._env, **options)

    def load(self, image, name):
        """Copy an image from Docker to the node, and tag it there as `name`."""
        archive = self._folder / "lib" / "image.tar"
        docker("save", "--output", archive, image)
        images = ["nsenter", f"--target={self._pid}", "--mount", "ctr", "-n", "k8s.io", "images"]
        run(*images, "import", "/var/lib/image.tar")
        full = image if ":" in image else f"{image}:latest"
        run(*images, "tag", f"docker.io/library/{full}", f"docker.io/library/{name}")
        archive.unlink()

    @contextlib.contextmanager
    def _node(self):
        """Start the node, and yield the id of the first process in its namespaces.

        That process is killed afterwards, which ends all the others.
        """
        command = [*UNSHARE, HERE / "node.sh", self._name]
        with (
            (self._folder / "node.log").open("w") as log,
            subprocess.Popen(
                command, cwd=self._folder, env=self._env, stdout=log, stderr=log
            ) as self._process,
        ):
            children = Path(f"/proc/{self._process.pid}/task/{self._process.pid}/children")
            pid = int(wait_until(children.read_text, "the node has started", 10))
            try:
                yield pid
            finally:
                if self._process.poll() is None:
                    os.kill(pid, signal.SIGKILL)

    def _is_ready(self):
        assert self._process.poll() is None, f"the node has stopped: see the logs in {self._folder}"
        # The node's network may not exist yet. It does once the log shows that the volumes do.
        if "persistentvolume" not in (self._folder / "node.log").read_text():
            return False
        ask = "kubectl get serviceaccount default; kubectl wait --for=condition=Ready node/node"
        return self.shell(ask, check=False).returncode == 0

    def _load_pause_image(self):
        """Build a "pause" image from busybox, and give it to the node, which can't download one.

        Kubernetes runs that image in every pod, only to hold the pod's namespaces open.
        """
        busybox, archive = Path(programs.find("busybox")), self._folder / "lib" / "pause.tar"
        run("tar", "--create", "--file", archive, "--directory", busybox.parent, busybox.name)
        image = f"{self._name}:pause"
        docker("import", '--change=ENTRYPOINT ["/busybox", "sleep", "inf"]', archive, image)
        try:
            self.load(image, "pause:local")
        finally:
            docker("rmi", image)


@contextlib.contextmanager
def _cgroup(name):
    """Make a control group for the pods, and remove it afterwards.

    With cgroup v2 the machine has one hierarchy. With v1 it has several, and each gets a group.
    """
    files = [*CGROUPS.glob("cgroup.procs")] or [*CGROUPS.glob("*/cgroup.procs")]
    groups = {file.parent.resolve() / name for file in files}
    try:
        for group in groups:
            group.mkdir()
        yield
    finally:
        for group in groups:
            for folder, _, _ in os.walk(group, topdown=False):
                os.rmdir(folder)
