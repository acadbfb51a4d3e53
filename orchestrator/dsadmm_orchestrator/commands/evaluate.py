"""`dsadmm evaluate`."""

from __future__ import annotations

import json
from pathlib import Path

import click

from dsadmm.analysis.evaluation import evaluation
from dsadmm.analysis.scores import Scores, score_file
from dsadmm.data import ReadOptions
from dsadmm.data.sites.summary import from_other_peers
from dsadmm.data.writing import replacing
from dsadmm.model import Model
from dsadmm_orchestrator.commands.headings import WithHeadings
from dsadmm_orchestrator.commands.job_options import out_option
from dsadmm_orchestrator.commands.peer_options import Peers, optional_peer_options
from dsadmm_orchestrator.commands.read_options import scoring_read_options
from dsadmm_orchestrator.display import printable
from dsadmm_orchestrator.jobs.client import all_of, each
from dsadmm_orchestrator.jobs.record import prepare_folder
from dsadmm_orchestrator.tables import evaluation_text


@click.command("evaluate", cls=WithHeadings)
@click.argument("model_path", metavar="MODEL", type=click.Path(path_type=Path))
@click.argument("data", required=False)
@optional_peer_options
@out_option
@scoring_read_options
def command(
    model_path: Path, data: str | None, peers: Peers | None, out: Path, read: ReadOptions
) -> None:
    """Score MODEL on DATA, or on each peer's own rows, and write DIR/evaluation.json.

    Only sums and a coarse histogram of the predictions leave a site.
    """
    if (data is None) == (peers is None):
        raise click.UsageError("give DATA, or name the peers: --peer, --inventory or --discover")
    model = Model.load(model_path)
    prepare_folder(out)
    if peers is None:
        name = Path(str(data)).name
        found = evaluation(model, name, {name: score_file(model, data, read)})
    else:
        sites, text = peers.sites(), json.dumps(model.to_json())
        answers = all_of(each(lambda client: client.evaluate(text, read), sites))
        with from_other_peers():
            scores = {str(c.name): Scores.from_text(a) for c, a in zip(sites, answers, strict=True)}
            found = evaluation(model, "the peers' own files", scores)
    with replacing(out / "evaluation.json") as file:
        file.write(json.dumps(found, indent=1) + "\n")
    click.echo(printable(f"{evaluation_text(found)}\nwrote {out / 'evaluation.json'}"))
