"""What compose.yaml's peers run: dsadmm-peer, in a folder of their one volume that is its own.

The folder has the container's name, which outlasts the container. A peer that holds a problem file
uses sites/NAME instead, so that a site's solution and warm start stay with the site.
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


def take_a_problem(container: str) -> None:
    """Set the options that make this peer a site, unless it is a spare."""
    # These imports are slow, and the peers of a fit don't need them.
    import compose_problems

    from dsadmm.errors import InputError

    try:
        site = compose_problems.own_site(container, int(os.environ["PEERS"]))
    except InputError as error:
        # The peer still starts, so that the orchestrator can end with the error at once.
        print(f"This peer holds no problem file: {error}")
        return
    if site is None:
        print("This peer is a spare, and holds no problem file.")
        return
    name, file = site
    print(f"This peer holds {file.name}.")
    os.environ["DSADMM_NAME"] = name
    os.environ["DSADMM_PROBLEM"] = str(file)
    os.environ["DSADMM_STATE_DIR"] = f"/state/sites/{name}"
    os.chdir(file.parent)


def main() -> None:
    try:
        container = container_name()
    except (OSError, IndexError):
        container = (
            socket.gethostname()
        )  # another engine's DNS: this lasts as long as the container
    os.environ["DSADMM_STATE_DIR"] = f"/state/{container}"
    if os.environ["PROBLEMS"]:
        take_a_problem(container)
    os.execvp("dsadmm-peer", ["dsadmm-peer"])


if __name__ == "__main__":
    main()
