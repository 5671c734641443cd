"""Offline training of the Decision Transformer on the coordinator's episodes."""

import numpy as np
import torch
from torch import Tensor
from tqdm import trange

from safety_filter_ros.bench.paper.intersection.traffic import Split, random_case
from safety_filter_ros.bench.paper.policy.demonstrations import Trip, demonstrate
from safety_filter_ros.bench.paper.policy.transformer import CONTEXT, DecisionTransformer

EPISODES = 3000
UPDATES = 16000
_BATCH = 96
_LEARNING_RATE = 3e-3
_TARGET_QUANTILE = 0.75


def train(episodes: int = EPISODES, updates: int = UPDATES) -> tuple[DecisionTransformer, float]:
    """The trained model and its loss over the last hundred updates. Seeded, so it repeats."""
    rng = np.random.default_rng(0)
    trips: list[Trip] = []
    returns: dict[int, list[float]] = {3: [], 4: [], 5: []}
    for index in trange(episodes, desc="episodes", mininterval=5):
        vehicles = 3 + index % 3
        episode = demonstrate(random_case(Split.TRAINING, vehicles, index), rng)
        returns[vehicles].append(episode[0].returns_to_go[0])
        trips += episode

    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(0)
        model = DecisionTransformer()
    for vehicles, achieved in returns.items():
        model.target_returns[vehicles] = float(np.quantile(achieved, _TARGET_QUANTILE))

    windows = _Windows(trips)
    optimizer = torch.optim.AdamW(model.parameters(), _LEARNING_RATE, fused=True)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimizer, _LEARNING_RATE, updates + 1)
    losses = []
    for _ in trange(updates, desc="training", mininterval=5):
        returns_to_go, states, applied, commanded = windows.draw(rng)
        # The coordinator only brakes or accelerates fully, and tanh(z) = 2 sigmoid(2 z) - 1.
        loss = torch.nn.functional.binary_cross_entropy_with_logits(
            2 * model(returns_to_go, states, applied), (commanded + 1) / 2, states[:, :, 0, 0]
        )
        optimizer.zero_grad()
        loss.backward()
        torch.nn.utils.clip_grad_norm_(model.parameters(), 1.0, foreach=True)
        optimizer.step()
        schedule.step()
        losses.append(loss.item())
    return model.eval(), float(np.mean(losses[-100:]))


class _Windows:
    """Random windows of CONTEXT steps. As when driving, steps before a vehicle's entry are zero."""

    def __init__(self, trips: list[Trip]) -> None:
        def joined(field: str) -> np.ndarray:
            parts = [getattr(trip, field) for trip in trips]
            padding = np.zeros((CONTEXT - 1, *parts[0].shape[1:]), parts[0].dtype)
            return np.concatenate([piece for part in parts for piece in (padding, part)])

        self._columns = [joined(f) for f in ("returns_to_go", "states", "applied", "commanded")]
        self._last_steps = np.flatnonzero(self._columns[1][:, 0, 0])

    def draw(self, rng: np.random.Generator) -> list[Tensor]:
        steps = rng.choice(self._last_steps, (_BATCH, 1)) + np.arange(1 - CONTEXT, 1)
        return [torch.from_numpy(column[steps]).float() for column in self._columns]
