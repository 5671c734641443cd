"""What `bench speed` compares with: the same problem in plain torch, and in pytorch_mppi."""

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from safety_filter_ros import SVMPC, Unicycle
from safety_filter_ros.sampling.kernels.rollout import LEVEL_SCALE

Tick = Callable[[np.ndarray], object]  # of a state


class TorchProblem:
    """The paper's unicycle among circles, as batched functions."""

    def __init__(self, robot: Unicycle, circles: np.ndarray) -> None:
        self.law = robot.law
        self.limits = torch.tensor([robot.law.max_turn_rate, robot.law.max_accel])
        self._centres = torch.tensor(circles[:, :2], dtype=torch.float32)
        self._keep = torch.tensor(circles[:, 2] + robot.footprint.radius, dtype=torch.float32)

    def dynamics(self, states: Tensor, controls: Tensor) -> Tensor:
        (x, y, theta, v), (omega, accel), dt = states.unbind(1), controls.unbind(1), self.law.dt
        speed = (v + accel * dt).clamp(0.0, self.law.max_speed)
        moved = [x + v * theta.cos() * dt, y + v * theta.sin() * dt, theta + omega * dt, speed]
        return torch.stack(moved, 1)

    def level(self, states: Tensor) -> Tensor:
        distances = torch.cdist(states[:, :2], self._centres)
        return LEVEL_SCALE * (distances - self._keep).amin(1)

    def costs(self, start: Tensor, samples: Tensor) -> Tensor:
        """The worst level of each (acceleration, turn) sequence, one step after another."""
        controls = samples.view(len(samples), -1, 2).flip(2).clamp(-1.0, 1.0) * self.limits
        states, horizon = start.expand(len(samples), -1), controls.shape[1]
        worst = self.level(states)
        for step in range(horizon):
            stoppable = self.law.max_decel * (horizon - 1 - step) - states[:, 3] / self.law.dt
            accel = torch.minimum(controls[:, step, 1], stoppable).clamp_min(-self.law.max_decel)
            states = self.dynamics(states, torch.stack([controls[:, step, 0], accel], 1))
            worst = torch.minimum(worst, self.level(states))
        return -worst


def plain_tick(problem: TorchProblem, sampler: SVMPC, samples: int, horizon: int) -> Tick:
    """The filter's own sampler on `TorchProblem.costs`, with no verifier."""
    generator = torch.Generator().manual_seed(0)

    @torch.inference_mode()
    def tick(state: np.ndarray) -> Tensor:
        start = problem.dynamics(torch.tensor(state, dtype=torch.float32)[None], torch.zeros(1, 2))
        noise = torch.randn(samples + sampler.noise_rows, 2 * horizon, generator=generator)
        mixture = sampler.fit(lambda trials: problem.costs(start, trials), noise[samples:])
        draws = mixture.draw(noise[:samples], generator)
        return draws[problem.costs(start, draws).argmin()]

    return tick


def mppi_tick(problem: TorchProblem, samples: int, horizon: int) -> Tick:
    from pytorch_mppi import MPPI

    controller = MPPI(
        problem.dynamics,
        lambda states, _: -problem.level(states),
        nx=4,
        noise_sigma=torch.diag(problem.limits**2),
        num_samples=samples,
        horizon=horizon,
        u_min=-problem.limits,
        u_max=problem.limits,
    )

    @torch.inference_mode()
    def tick(state: np.ndarray) -> Tensor:
        return controller.command(torch.tensor(state, dtype=torch.float32))

    return tick
