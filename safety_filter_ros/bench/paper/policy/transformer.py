"""A small Decision Transformer, and the nominal controller that drives every vehicle with it."""

from collections import deque
from pathlib import Path

import numpy as np
import torch
from safetensors import SafetensorError, safe_open
from safetensors.torch import save_file
from torch import Tensor, nn

from safety_filter_ros.bench.paper.intersection import road
from safety_filter_ros.bench.paper.intersection.traffic import Traffic
from safety_filter_ros.bench.paper.policy.observation import FEATURES, MAX_VEHICLES, observe
from safety_filter_ros.errors import InputError

SHIPPED_WEIGHTS = Path(__file__).with_name("decision_transformer.safetensors")
CONTEXT = 5  # steps
_WIDTH, _HEADS, _LAYERS = 48, 2, 2
_RETURN_SCALE = 10.0  # s
_VERSION = "1"


class DecisionTransformer(nn.Module):
    """A causal transformer over one vehicle's (return-to-go, state, action) tokens."""

    target_returns: Tensor

    def __init__(self) -> None:
        super().__init__()
        self.embed_return = nn.Linear(1, _WIDTH)
        self.embed_vehicle = nn.Sequential(
            nn.Linear(FEATURES, 64), nn.ReLU(), nn.Linear(64, 64), nn.ReLU()
        )
        self.embed_state = nn.Linear(64, _WIDTH)
        self.embed_action = nn.Linear(1, _WIDTH)
        self.embed_step = nn.Parameter(0.02 * torch.randn(CONTEXT, 1, _WIDTH))
        self.blocks = nn.Sequential(*(_Block() for _ in range(_LAYERS)))
        self.head = nn.Sequential(nn.LayerNorm(_WIDTH), nn.Linear(_WIDTH, 1))
        # The return to ask for, by the number of vehicles. Training takes it from the data.
        self.register_buffer("target_returns", torch.zeros(MAX_VEHICLES + 1))

    def forward(self, returns_to_go: Tensor, states: Tensor, actions: Tensor) -> Tensor:
        """[B, T], [B, T, MAX_VEHICLES, FEATURES], [B, T] -> [B, T]; the action is its tanh."""
        vehicles = self.embed_vehicle(states) * states[..., :1]  # the first feature marks used rows
        tokens = torch.stack(
            [
                self.embed_return(returns_to_go[..., None] / _RETURN_SCALE),
                self.embed_state(vehicles.max(-2).values),
                self.embed_action(actions[..., None]),
            ],
            dim=2,
        )
        tokens = tokens + self.embed_step[: tokens.shape[1]]
        return self.head(self.blocks(tokens.flatten(1, 2))[:, 1::3])[..., 0]


class _Block(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.query_key_value = nn.Sequential(nn.LayerNorm(_WIDTH), nn.Linear(_WIDTH, 3 * _WIDTH))
        self.merge = nn.Linear(_WIDTH, _WIDTH)
        self.feed_forward = nn.Sequential(
            nn.LayerNorm(_WIDTH),
            nn.Linear(_WIDTH, 2 * _WIDTH),
            nn.ReLU(),
            nn.Linear(2 * _WIDTH, _WIDTH),
        )

    def forward(self, tokens: Tensor) -> Tensor:
        heads = self.query_key_value(tokens).unflatten(-1, (3, _HEADS, -1)).permute(2, 0, 3, 1, 4)
        query, key, value = heads
        mixed = nn.functional.scaled_dot_product_attention(query, key, value, is_causal=True)
        tokens = tokens + self.merge(mixed.transpose(1, 2).flatten(2))
        return tokens + self.feed_forward(tokens)


def save_weights(model: DecisionTransformer, path: Path) -> None:
    save_file(model.state_dict(), path, metadata={"version": _VERSION})


def load_weights(path: Path = SHIPPED_WEIGHTS) -> DecisionTransformer:
    try:
        with safe_open(path, framework="pt") as file:
            version = (file.metadata() or {}).get("version")
            weights = {name: file.get_tensor(name) for name in file.keys()}  # noqa: SIM118
    except (OSError, SafetensorError) as error:
        raise InputError(f"{path}: cannot be read as safetensors ({error})") from error
    with torch.random.fork_rng(devices=[]):
        model = DecisionTransformer()
    shapes = {name: value.shape for name, value in model.state_dict().items()}
    if version != _VERSION or shapes != {name: value.shape for name, value in weights.items()}:
        raise InputError(f"{path}: not weights written by `safety-filter bench paper --train`")
    if not all(value.isfinite().all() for value in weights.values()):
        raise InputError(f"{path}: the weights are not finite")
    model.load_state_dict(weights)
    return model.eval()


class Driver:
    """The nominal controller for one case: call `act`, then `record` what was really applied."""

    def __init__(
        self, model: DecisionTransformer, vehicles: int, sight: float = road.APPROACH
    ) -> None:
        self._model, self._sight = model, sight
        self._return_to_go = float(model.target_returns[vehicles])
        self._returns: deque[float] = deque(maxlen=CONTEXT)
        self._states: deque[np.ndarray] = deque(maxlen=CONTEXT)
        self._actions: deque[np.ndarray] = deque(maxlen=CONTEXT)

    @torch.inference_mode()
    def act(self, traffic: Traffic) -> np.ndarray:
        vehicles = len(traffic.routes)
        # After a delay the target is out of reach; ask for no more than full throttle would give.
        shortfall = road.MAX_SPEED - traffic.speeds[traffic.driving]
        attainable = -float((shortfall**2).sum()) / (2 * road.MAX_ACCEL * road.MAX_SPEED)
        self._returns.append(float(min(self._return_to_go, attainable)))
        self._states.append(observe(traffic, self._sight))
        self._actions.append(np.zeros(vehicles, np.float32))
        states = torch.from_numpy(np.stack(self._states, axis=1))
        returns = torch.tensor(self._returns) * states[:, :, 0, 0]  # zero before a vehicle enters
        actions = torch.from_numpy(np.stack(self._actions, axis=1)) * states[:, :, 0, 0]
        scaled = self._model(returns, states, actions)[:, -1].tanh()
        return road.MAX_ACCEL * scaled.double().numpy()

    def record(self, accelerations: np.ndarray, reward: float) -> None:
        self._actions[-1][:] = accelerations / road.MAX_ACCEL
        self._return_to_go -= reward
