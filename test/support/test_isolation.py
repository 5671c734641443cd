import subprocess
import sys

import pytest

from safety_filter_ros.support.isolation import in_private_network, private_environment


def test_the_robots_domain_and_peers_are_dropped(monkeypatch):
    monkeypatch.setenv("ROS_DOMAIN_ID", "60")
    monkeypatch.setenv("ROS_AUTOMATIC_DISCOVERY_RANGE", "SUBNET")
    monkeypatch.setenv("ROS_STATIC_PEERS", "localhost")
    for environment in (private_environment() for _ in range(300)):
        assert environment["ROS_DOMAIN_ID"] not in ("0", "60")
        assert environment["ROS_AUTOMATIC_DISCOVERY_RANGE"] == "LOCALHOST"
        assert "ROS_STATIC_PEERS" not in environment


def test_the_private_network_has_loopback_alone():
    plain = [sys.executable, "-c", "print(open('/proc/net/route').read())"]
    command = in_private_network(plain)
    if command == plain:
        pytest.skip("this kernel allows no private network")
    routes = subprocess.check_output(command, text=True).strip().splitlines()[1:]
    assert {route.split()[0] for route in routes} <= {"lo"}
