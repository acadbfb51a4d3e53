"""A site's own rows or problem, and its policy. Only a peer that has some loads the readers."""

from __future__ import annotations

import json
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, cast

from dsadmm.algorithms.compatibility import task_for
from dsadmm.data import ReadOptions
from dsadmm.data.messages import naming
from dsadmm.errors import InputError
from dsadmm.job.plan import Plan
from dsadmm.parts.folder import SiteFolder
from dsadmm.parts.part import NoPart, Part
from dsadmm.parts.site import ProblemSite
from dsadmm_peer.options import Options

if TYPE_CHECKING:
    from dsadmm.data.sites.restrictions import Restrictions
    from dsadmm.data.sites.site import Site, Source
    from dsadmm_peer.policy import Policy


@dataclass(frozen=True)
class Holdings:
    source: Source | None
    policy: Policy | None
    is_relay: bool  # then it may take part with no rows
    problem: str | None  # the path of its problem file
    folder: SiteFolder

    @classmethod
    def of(cls, options: Options, has_tls: bool) -> Holdings:
        source: Source | None = options.data
        policy = None
        if options.data and options.query:
            from dsadmm.data.readers.databases import Database

            source = Database(options.data, options.query)
        if options.policy is not None:
            from dsadmm_peer.policy import Policy

            policy = Policy.read(options.policy, has_tls)
        return cls(source, policy, options.relay, options.problem, SiteFolder(options.solution_dir))

    def site(self, plan: Plan) -> Site:
        from dsadmm.data.sites.site import Site

        job, name = plan.job, plan.member.name
        if self.source is None and not self.is_relay:
            raise InputError(f"peer {name} has no file of its own: start it with --data")
        if job.settings.intercept and job.read.model and not job.read.model.has_intercept:
            raise InputError("the formula has no intercept, so the settings must have none")
        return Site(self.source, job.read, task_for(job.settings, job.seed), name, self._rules)

    def part(self, plan: Plan) -> ProblemSite:
        """Run the problem file afresh, in a process that the caller must close."""
        from dsadmm.parts.process import PartProcess

        name = plan.member.name
        if self.problem is None and not self.is_relay:
            raise InputError(f"peer {name} has no problem of its own: start it with --problem")
        if self.problem is None:
            return ProblemSite(name, cast(Part, NoPart()))
        process = PartProcess(self.problem)
        site = ProblemSite(name, process, self.folder, check_sites=partial(self._check_sites, name))
        with site.hiding_error_details():
            process.wait_until_ready(plan.job.settings.patience)
        return site

    def _check_sites(self, name: str, sites: int) -> None:
        if self.policy is not None:
            with naming(f"site {name}"):
                self.policy.restrictions.check_peers(sites)

    @property
    def has_secrets(self) -> bool:
        """Whether a job could send anything that the site has not been sent."""
        return self.source is not None or self.problem is not None

    def check_plan(self, plan: Plan) -> None:
        if self.policy:
            self.policy.check_plan(plan)

    def describe(self, options: ReadOptions, name: str) -> str:
        from dsadmm.data.sites.survey import survey

        return survey(self._own, options, name, self._rules).to_text()

    def evaluate(self, options: ReadOptions, name: str, model_json: str) -> tuple[str, dict]:
        """The scores, and what the audit log should say of the model."""
        from dsadmm.analysis.scores import score_site
        from dsadmm.model import Model

        try:
            values = json.loads(model_json)
        except (ValueError, RecursionError):
            raise InputError("the model is not JSON") from None
        model = Model.from_json(values)
        columns = [column.name for column in model.encoding.columns]
        about = {"loss": model.loss, "target": model.encoding.target_name, "columns": columns}
        scores = score_site(model, self._own, options, name, self._rules)
        return scores.to_text(), about | {"model": model.digest()}

    @property
    def _own(self) -> Source:
        if self.source is None:
            raise InputError("it has no file of its own: start it with --data")
        return self.source

    @property
    def _rules(self) -> Restrictions:
        from dsadmm.data.sites.restrictions import Restrictions

        return self.policy.restrictions if self.policy else Restrictions()
