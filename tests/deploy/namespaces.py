"""Hosts in network namespaces of their own, on a bridge that is in another."""

import secrets

from tests.deploy.pages import run

_DROP_INBOUND = """
table inet wall {
  chain input {
    type filter hook input priority 0; policy drop;
    iif lo accept
    ct state established,related accept
  }
  chain output {
    type filter hook output priority 0; policy drop;
    oif lo accept
    ip daddr %s tcp dport %s accept
  }
}
"""


class Hosts:
    """A context manager. Nothing in it has a route to anywhere else."""

    def __init__(self, *names):
        self.addresses = {name: f"192.0.2.{number}" for number, name in enumerate(names, 1)}
        self._tag = f"dsadmm{secrets.token_hex(3)}"

    def __enter__(self):
        try:
            run("ip", "netns", "add", self._tag)
            self._ip("", "link add bridge0 up type bridge")
            for name, address in self.addresses.items():
                run("ip", "netns", "add", self._tag + name)
                self._ip("", f"link add to-{name} type veth peer eth0 netns {self._tag}{name}")
                self._ip("", f"link set to-{name} master bridge0 up")
                self._ip(name, f"address add {address}/24 dev eth0")
                self._ip(name, "link set eth0 up")
                self._ip(name, "link set lo up")
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        for name in ("", *self.addresses):
            run("ip", "netns", "delete", self._tag + name, check=False)

    def on(self, name):
        """The start of a command that runs there. nsenter keeps the cgroups visible."""
        return ["nsenter", f"--net=/run/netns/{self._tag}{name}"]

    def move(self, name, address):
        """Give a host another address. What is sent to its old one then gets no answer."""
        self._ip(name, "address flush dev eth0")
        self.add_address(name, address)
        self.addresses[name] = address

    def add_address(self, name, address):
        """It still calls out from its first address."""
        self._ip(name, f"address add {address}/24 dev eth0")

    def wall_in(self, name, way_out, port):
        """Drop all that comes in unasked, and all that goes out but to one port of one host."""
        run(*self.on(name), "nft", "-f", "-", input=_DROP_INBOUND % (self.addresses[way_out], port))

    def _ip(self, name, command):
        run("ip", "-n", self._tag + name, *command.split())
