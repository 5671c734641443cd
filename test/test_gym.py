import numpy as np
import pytest

from safety_filter_ros import Car, Circles, DiffDrive, Omni, SafetyFilter, System, Unicycle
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
    env = wrap(Post())
    with pytest.raises(gymnasium.error.ResetNeeded):
        env.step(AHEAD)
    env.reset(seed=0)
    with pytest.raises(InputError, match="not finite"):
        env.step([np.nan, 0])


def test_environments_made_from_the_spec_have_their_own_filters():
    safety = SafetyFilter(ROBOT, intervention="backup", margin=0.01, seed=0)
    env = SafetyWrapper(
        gymnasium.make("Post-v0"), safety, lambda s: s[:4], lambda s: Circles(s[4:], [0.5])
    )

    def alone(seed):
        env.reset(seed=seed)
        return [env.step(AHEAD)[0] for _ in range(30)]

    expected = np.stack([alone(0), alone(1)], axis=1)
    both = gymnasium.make_vec(env.spec, num_envs=2)
    assert env.safety is safety
    assert len({id(each) for each in (safety, *both.get_attr("safety"))}) == 3
    both.reset(seed=[0, 1])
    assert np.array_equal([both.step(np.array([AHEAD] * 2))[0] for _ in range(30)], expected)


def slider(low, high):
    return System(
        lambda x, u: x + 0.1 * u.sum(1, keepdim=True),
        lambda x: 50 - x[:, 0],
        low,
        high,
        brake=lambda x: x.new_zeros(len(x), len(low)),
        at_rest=lambda x: x[:, 0].isfinite(),
        stopping_steps=1,
    )


def test_copies_share_the_users_system():
    system = slider([-1, -1], [1, 1])
    env = SafetyWrapper(gymnasium.make("Post-v0"), SafetyFilter(system, seed=0))
    env.reset(seed=0)
    env.step(AHEAD)
    both = gymnasium.make_vec(gymnasium.wrappers.TimeLimit(env, 9).spec, num_envs=2)
    first, second = both.get_attr("safety")
    assert first is not second and first.model is second.model is system
    both.reset(seed=0)
    assert set(both.step(np.array([AHEAD] * 2))[4]["safety_filter"]["status"]) == {"pass"}


def with_space(low, high, dtype=np.float32):
    env = Post()
    env.action_space = gymnasium.spaces.Box(
        np.array(low, dtype), np.array(high, dtype), None, dtype
    )
    return env


SPEEDS = {"max_speed": 0.7, "max_reverse_speed": 0.1, "max_turn_rate": 0.9}


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize(
    ("model", "low", "high"),
    [
        (Unicycle(max_turn_rate=0.7, max_accel=0.9), [-0.7, -0.9], [0.7, 0.9]),
        (DiffDrive(**SPEEDS), [-0.1, -0.9], [0.7, 0.9]),
        (Omni(**SPEEDS, max_lateral_speed=0.3), [-0.1, -0.3, -0.9], [0.7, 0.3, 0.9]),
        (Car(**SPEEDS, min_turning_radius=0.5), [-0.1, -0.9], [0.7, 0.9]),
        (Car(**SPEEDS, min_turning_radius=2.0), [-0.1, -0.35], [0.7, 0.35]),
        (slider([-0.7], [0.9]), [-0.7], [0.9]),
    ],
)
def test_the_action_space_must_hold_the_limits(model, low, high, dtype):
    safety = SafetyFilter(model, seed=0)
    SafetyWrapper(with_space(low, high, dtype), safety)
    for nudge in 1e-4 * np.eye(len(low)):
        for bounds in (low + nudge, high), (low, high - nudge):
            with pytest.raises(InputError, match="narrower"):
                SafetyWrapper(with_space(*bounds, dtype), safety)
    with pytest.raises(InputError, match="controls"):
        SafetyWrapper(with_space([-9] * 4, [9] * 4), safety)


def test_actions_at_a_rounded_limit_stay_in_the_space():
    env = wrap(with_space([-0.7, -0.9], [0.7, 0.9]), Unicycle(max_turn_rate=0.7, max_accel=0.9))
    env.reset(seed=0)
    for action in [[0, 3]] * 15 + [[3, 3], [-3, -3]] * 5:
        assert env.action_space.contains(env.step(action)[4]["safety_filter"]["action"])
