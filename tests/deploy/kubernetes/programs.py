"""The programs that a cluster is made of, and how to get them on Debian."""

import os
import shutil

from tests.conftest import ROOT, skip_outside_ci
from tests.deploy.pages import run

PREFIX = ROOT / ".venv" / "kubernetes"
PATH = os.pathsep.join([str(PREFIX / "bin"), os.environ["PATH"], "/usr/lib/cni"])

# Each package to install, with a program whose presence shows that it is installed.
DEBIAN = {
    "busybox-static": "busybox",
    "containerd": "containerd",
    "containernetworking-plugins": "host-local",
    "iproute2": "ip",
    "openssl": "openssl",
    "runc": "runc",
}
CONDA_FORGE = {
    "coredns": "coredns",
    "etcd": "etcd",
    "kubernetes-client=1.34": "kubectl",
    "kubernetes-node=1.34": "kubelet",
    "kubernetes-server=1.34": "kube-apiserver",
}


def find(program):
    return shutil.which(program, path=PATH)


def require():
    """Skip the test if a program is missing. In CI, install it, and fail if that can't be done."""
    if os.getuid() != 0:
        skip_outside_ci("a cluster needs root")
    if os.environ.get("CI"):
        for command in _install_commands():
            if not find(command[0]):
                break
            run(*command, env=os.environ | {"DEBIAN_FRONTEND": "noninteractive"})
    if commands := _install_commands():
        advice = " && ".join(" ".join(command) for command in commands)
        skip_outside_ci(f"some of a cluster's programs are missing (to get them, run `{advice}`)")


def _install_commands():
    """Return the commands that install the missing programs. There are none if all are here."""
    commands = []
    if missing := [package for package, program in DEBIAN.items() if not find(program)]:
        commands.append(["apt-get", "update"])
        commands.append(["apt-get", "install", "-y", "--no-install-recommends", *missing])
    if not all(map(find, CONDA_FORGE.values())):
        create = ["micromamba", "create", "-y", "-p", str(PREFIX)]
        commands.append([*create, "--override-channels", "-c", "conda-forge", *CONDA_FORGE])
    return commands
