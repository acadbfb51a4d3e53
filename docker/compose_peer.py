"""What compose.yaml's peers run: dsadmm-peer, in a folder of their one volume that is its own.

The folder has the container's name, which outlasts the container.
"""

import os
import socket
import struct

DOCKERS_DNS = ("127.0.0.11", 53)


def container_name() -> str:
    """By a PTR query. The C library would answer from /etc/hosts, which has only the id."""
    address = socket.gethostbyname(socket.gethostname())
    labels = [*reversed(address.split(".")), "in-addr", "arpa", ""]
    question = b"".join(bytes([len(label)]) + label.encode() for label in labels)
    query = struct.pack("!6H", 1, 0, 1, 0, 0, 0) + question + struct.pack("!2H", 12, 1)
    with socket.socket(type=socket.SOCK_DGRAM) as dns:
        dns.settimeout(5)
        dns.sendto(query, DOCKERS_DNS)
        answer = dns.recv(512)[len(query) :]
    # After the question's name, in full or as a pointer, come ten bytes and then the first label.
    name = answer[(2 if answer[0] >= 0xC0 else len(question)) + 10 :]
    return name[1 : 1 + name[0]].decode()


if __name__ == "__main__":
    try:
        folder = container_name()
    except (OSError, IndexError):
        folder = socket.gethostname()  # another engine's DNS: this lasts as long as the container
    os.environ["DSADMM_STATE_DIR"] = f"/state/{folder}"
    os.execvp("dsadmm-peer", ["dsadmm-peer"])
