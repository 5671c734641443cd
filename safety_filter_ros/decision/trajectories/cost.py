"""The cost of a trajectory: its rollouts on each base, and the sum of the critics."""

from typing import NamedTuple

import numpy as np

from safety_filter_ros.decision.trajectories.commands import trajectory_of
from safety_filter_ros.decision.trajectories.critics import (
    backup,
    clearance,
    cost_to_go,
    nearness,
    people,
    progress,
    smoothness,
)
from safety_filter_ros.decision.trajectories.layout import (
    RolloutSettings,
    Rows,
    SampleBounds,
    Scales,
    Start,
    Timing,
    Weights,
)
from safety_filter_ros.decision.trajectories.rollout import roll
from safety_filter_ros.models.arithmetic import least, most
from safety_filter_ros.models.family import Family
from safety_filter_ros.sampling.field import LEVEL_CAP
from safety_filter_ros.support.lanes import Floats, Words, load, spread, spread_fields


class CostContext(NamedTuple):
    """One search's problem. A rollout that has no bases is left out."""

    choosing: int  # 1 to rank replacements by all critics; 0 to look for a backup
    bounds: SampleBounds
    gentle_timing: Timing
    gentle: RolloutSettings
    hard_timing: Timing
    hard: RolloutSettings
    family: Family
    start: Start
    scales: Scales
    weights: Weights
    rows: Rows
    table: np.ndarray  # (rows, COLUMNS) float32
    fields: np.ndarray  # (2, CELLS x CELLS) int32

    def cost(self, samples: np.ndarray, columns: Words, verdict: bool) -> Floats:
        """Of the trajectories in these `columns` of `samples` (DIMENSION, K)."""
        sample = (
            load(samples, 0, columns),
            load(samples, 1, columns),
            load(samples, 2, columns),
            load(samples, 3, columns),
            load(samples, 4, columns),
            load(samples, 5, columns),
            load(samples, 6, columns),
            load(samples, 7, columns),
        )
        table, rows, bounds = self.table, self.rows, spread_fields(self.bounds, columns)
        family, start = spread_fields(self.family, columns), spread_fields(self.start, columns)
        scales, weights = spread_fields(self.scales, columns), spread_fields(self.weights, columns)
        total, level, impact = (
            spread(0.0, columns),
            spread(LEVEL_CAP, columns),
            spread(0.0, columns),
        )
        # One loop serves both rollouts, so that the rollout is compiled once.
        first, end = int(self.gentle.bases_end == 0), 1 + (self.hard.bases_end > self.hard.bases)
        for turn in range(first, end):
            gentle = turn == 0
            settings = spread_fields(self.gentle if gentle else self.hard, columns)
            timing = spread_fields(self.gentle_timing if gentle else self.hard_timing, columns)
            trajectory = trajectory_of(bounds, timing, sample)
            outcome = roll(
                table, self.fields, rows, family, start, scales,
                bounds, timing, settings, trajectory, verdict and not self.choosing, columns
            )  # fmt: skip
            if gentle and self.choosing:
                total += (
                    nearness.cost(weights, bounds, trajectory, scales.speed)
                    + smoothness.cost(weights, bounds, trajectory, scales.speed)
                    + progress.cost(weights, bounds, trajectory)
                    + clearance.cost(weights, scales, outcome)
                    + cost_to_go.cost(weights, table, rows, bounds, trajectory, columns)
                    + people.cost(weights, table, rows, scales, outcome, columns)
                    + weights.gentle * backup.penalty(outcome.level, outcome.impact)
                )
            else:
                level = least(level, least(outcome.level, outcome.tail_level))
                impact = most(impact, outcome.impact)
        if self.choosing:
            return total + weights.hard * backup.penalty(level, impact)
        cost = backup.cost(level, impact)
        return least(cost, 0.0) if verdict else cost
