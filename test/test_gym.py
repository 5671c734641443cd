import numpy as np
import pytest

from safety_filter_ros import Circles, SafetyFilter, Unicycle
from safety_filter_ros.errors import InputError

gymnasium = pytest.importorskip("gymnasium")

from gymnasium.utils.env_checker import check_env  # noqa: E402

from safety_filter_ros.gym import SafetyWrapper  # noqa: E402

ROBOT = Unicycle(max_turn_rate=1.0)
AHEAD = np.array([0, 1], np.float32)


class Post(gymnasium.Env):
    """Observes the robot's state, then a post's position. The episode ends on contact."""

    def __init__(self):
        self.action_space = gymnasium.spaces.Box(-1, 1, (2,))
        self.observation_space = gymnasium.spaces.Box(-100, 100, (6,))

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.state, self.post = np.zeros(4), np.array([self.np_random.uniform(1.5, 2), 0])
        return self.observe(), {}

    def step(self, action):
        self.received = action
        self.state = ROBOT.step(self.state, action)
        contact = bool(np.linalg.norm(self.state[:2] - self.post) <= 0.6)
        return self.observe(), 0.0, contact, False, {"own": 1}

    def observe(self):
        return np.concatenate([self.state, self.post], dtype=np.float32)


gymnasium.register("Post-v0", Post)


def wrap(env, robot=ROBOT):
    safety = SafetyFilter(robot, intervention="backup", margin=0.01, seed=0)
    return SafetyWrapper(env, safety, lambda seen: seen[:4], lambda seen: Circles(seen[4:], [0.5]))


@pytest.mark.filterwarnings("error", "ignore:.*different from the unwrapped version")
def test_gymnasium_accepts_the_wrapper():
    check_env(wrap(gymnasium.make("Post-v0")))


def test_the_wrapper_prevents_the_crash_and_reports_it():
    bare, env = Post(), wrap(Post())
    bare.reset(seed=0)
    assert any(bare.step(AHEAD)[2] for _ in range(40))
    env.reset(seed=0)
    statuses = set()
    for _ in range(40):
        _, _, contact, _, info = env.step(AHEAD)
        report = info["safety_filter"]
        assert not contact and info["own"] == 1
        assert np.array_equal(report["action"], env.unwrapped.received)
        assert report["intervened"] == (report["status"] == "intervene")
        assert report["intervened"] or np.array_equal(report["action"], AHEAD)
        statuses.add(report["status"])
    assert statuses == {"pass", "intervene"}


def test_a_reset_repeats_the_episode():
    env = wrap(Post())

    def episode():
        env.reset(seed=1)
        return [env.step(AHEAD)[0] for _ in range(30)]

    assert np.array_equal(episode(), episode())


def test_misuse_is_refused():
    with pytest.raises(InputError, match="Box"):
        wrap(gymnasium.make("CartPole-v1"))
    env = wrap(Post(), Unicycle(max_accel=5.0))
    with pytest.raises(gymnasium.error.ResetNeeded):
        env.step(AHEAD)
    env.reset(seed=0)
    with pytest.raises(InputError, match="not finite"):
        env.step([np.nan, 0])
    with pytest.raises(InputError, match="outside the action space"):
        env.step([0, 3])
