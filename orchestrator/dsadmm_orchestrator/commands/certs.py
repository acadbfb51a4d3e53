"""`dsadmm certs`."""

from __future__ import annotations

from pathlib import Path

import click

from dsadmm.wire.addresses import split_address
from dsadmm.wire.tls import CA_FILE, same_name
from dsadmm_orchestrator import signing
from dsadmm_orchestrator.certificates import CA_DAYS, Holder, provide
from dsadmm_orchestrator.jobs.inventory import read_inventory


@click.command("certs")
@click.option("--request", metavar="NAME", help="At a site: make its key, and a request to sign.")
@click.option(
    "--sign",
    type=click.Path(path_type=Path),
    metavar="FILE",
    help="Certify a request's key, for the one --peer or --operator that you name. "
    "With neither, for the peer that the file is named after.",
)
@click.option("--revoke", metavar="NAME|FILE", help="Shut out the key of this certificate.")
@click.option("--inventory", metavar="FILE", help="Make a certificate for each peer in this file.")
@click.option(
    "--peer",
    "peers",
    multiple=True,
    metavar="NAME[=HOST,...]",
    help="A peer, and any other host names or IP addresses that it is reached at; repeat it.",
)
@click.option(
    "--operator",
    "operators",
    multiple=True,
    metavar="NAME",
    help="An operator; repeat it. A new CA gets one called 'operator' if none is named.",
)
@click.option(
    "--out",
    type=click.Path(file_okay=False, path_type=Path),
    default="pki",
    show_default=True,
    metavar="DIR",
    help="The CA's folder. Each certificate gets a folder in it.",
)
@click.option(
    "--days",
    type=click.IntRange(1, CA_DAYS),
    default=365,
    show_default=True,
    metavar="N",
    help="How long the certificates last.",
)
@click.option("--renew", is_flag=True, help="Replace the named certificates if they exist.")
def command(
    request: str | None,
    sign: Path | None,
    revoke: str | None,
    inventory: str | None,
    peers: tuple[str, ...],
    operators: tuple[str, ...],
    out: Path,
    days: int,
    renew: bool,
) -> None:
    """Make a CA, and certificates for peers and operators.

    DIR/NAME is what NAME gives as --tls-dir. Run it again to add more under the same CA.
    With --request and --sign a key never leaves its site; without them, keys are made here.
    """
    named = bool(inventory or peers or operators)
    if sum(map(bool, (request, revoke, sign or named))) > 1:
        raise click.UsageError("--request and --revoke each go alone")
    if request or revoke:
        lines = (
            signing.request(request, out, renew) if request else signing.revoke(str(revoke), out)
        )
        return click.echo("\n".join(lines))
    holders = [_peer(text) for text in peers]
    if inventory is not None:
        listed = read_inventory(inventory)
        for name, address, via in zip(listed.names, listed.addresses, listed.vias, strict=True):
            holders.append(Holder(name, () if via else (split_address(address)[0].rstrip("."),)))
    if sign is not None:
        if inventory is not None:
            holders = [holder for holder in holders if same_name(holder.name, sign.stem)]
        holders += [Holder(name, operator=True) for name in operators]
        if len(holders) != named:
            raise click.UsageError(
                "--sign takes one --peer or --operator, or an --inventory with the file's name"
            )
        holder = holders[0] if holders else Holder(sign.stem)
        return click.echo("\n".join(signing.sign(sign, holder, out, days, renew)))
    if not named:
        raise click.UsageError("say whom to certify: --request, --inventory, --peer or --operator")
    if not operators and not (out / CA_FILE).exists():
        operators = ("operator",)
    holders += [Holder(name, operator=True) for name in operators]
    for line in provide(out, holders, days, renew):
        click.echo(line)


def _peer(text: str) -> Holder:
    name, _, hosts = text.partition("=")
    return Holder(name, tuple(hosts.split(",")) if hosts else ())
