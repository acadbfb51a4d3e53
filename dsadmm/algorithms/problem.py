"""One peer's part of a job, as the mathematics sees it."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from dsadmm.linalg.arrays import Array, Shard
from dsadmm.linalg.centred_view import design_of
from dsadmm.linalg.design import Design, Repeated
from dsadmm.linalg.moments import ColumnSums, Moments
from dsadmm.linalg.scaling import Scaling
from dsadmm.losses import DataFit, loss_for
from dsadmm.losses.rows import Rows
from dsadmm.protocol.graph import GraphFacts
from dsadmm.regularizers import Regularizer, regularizer_for
from dsadmm.settings import Settings


@dataclass(frozen=True)
class LocalProblem:
    """f_i is the shard's loss divided by `total_rows`; g_i is `share` times the regulariser."""

    settings: Settings
    shard: Shard
    total_rows: int
    share: float  # p_i, which may be 0
    graph: GraphFacts
    mean_weight: float = 1.0  # over all peers' rows
    classes: int = 0  # of a multinomial loss
    outputs: int = 1  # the predictions for each row
    # The shard's last columns are not penalised. The last of those are the sites' indicators.
    unpenalised: int = 0
    indicators: int = 0
    at_once: int = 1  # fits that share each message
    scaling: Scaling = field(default_factory=Scaling)  # of the shard's columns

    @property
    def dimension(self) -> int:
        """The length of a model: the coefficients, then any intercept, for every output."""
        return (int(self.shard.X.shape[1]) + self.settings.intercept) * self.outputs

    @property
    def loss(self) -> DataFit:
        return loss_for(self.settings)

    def rows(self) -> Rows:
        return self.loss.on(self.shard, self.mean_weight, self.classes, self.outputs)

    def design(self, centre: Array | None) -> Design:
        design = design_of(self.shard.X, self.settings.intercept, centre)
        return Repeated(design, self.outputs) if self.classes else design

    def regularizer(self) -> Regularizer:
        penalised = (self.shard.X.shape[1] - self.unpenalised) * self.outputs
        return regularizer_for(self.settings, self.total_rows * self.mean_weight, penalised)

    def column_sums(self, full: bool) -> ColumnSums:
        """Of a time, the moments are those of the events: no time leaves a peer."""
        shard = self.shard
        y = shard.y if shard.events is None else shard.events
        if shard.offset is not None and self.loss.on_residuals:
            y = y - shard.offset
        weights = None if shard.weights is None else shard.weights / self.mean_weight
        return ColumnSums.of(Shard(shard.X, y, weights), full)

    def moments(self, total: ColumnSums, keeps_zeros: bool = False) -> Moments:
        return Moments(total, self.settings.intercept, self.outputs, keeps_zeros)

    def log_exposure(self) -> float | None:
        """Under a log link, the log of this peer's part of the mean of exp(offset)."""
        offset, weights = self.shard.offset, self.shard.weights
        if offset is None or not self.loss.link.is_log:
            return None
        logs = offset if weights is None else offset + np.log(weights)
        total = np.logaddexp.reduce(logs, initial=-1e300)
        return float(total - np.log(self.total_rows * self.mean_weight))
