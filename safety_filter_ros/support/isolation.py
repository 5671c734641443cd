"""Keeps the demo, the tests and the benchmarks from reaching a real robot.

`python -m safety_filter_ros.support.isolation COMMAND...` runs any command that way.
"""

import os
import secrets
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path

# Each of these can point discovery at another machine.
_ROUTES_OUT = (
    "CYCLONEDDS_URI",
    "FASTDDS_DEFAULT_PROFILES_FILE",
    "FASTRTPS_DEFAULT_PROFILES_FILE",
    "RMW_IMPLEMENTATION",
    "ROS_DISCOVERY_SERVER",
    "ROS_STATIC_PEERS",
)
# Robots tend to use low ids, and the ports of ids above 101 are also handed out by Linux.
_DOMAINS = range(50, 102)
# Fast DDS also talks through /dev/shm, so the namespace gets its own.
_ENTER = 'PATH=$PATH:/sbin ip link set lo up && mount -t tmpfs tmpfs /dev/shm && exec "$@"'


def private_environment() -> dict[str, str]:
    """This process's environment, with discovery on localhost alone and a domain of its own."""
    environment = {name: value for name, value in os.environ.items() if name not in _ROUTES_OUT}
    domains = [str(domain) for domain in _DOMAINS if str(domain) != os.getenv("ROS_DOMAIN_ID")]
    environment["ROS_DOMAIN_ID"] = secrets.choice(domains)
    environment["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
    if environment.get("ROS_DISTRO") == "humble":
        environment["ROS_LOCALHOST_ONLY"] = "1"
    else:
        environment.pop("ROS_LOCALHOST_ONLY", None)
    if Path(sys.prefix, "share", "ament_index").is_dir():
        environment.setdefault("AMENT_PREFIX_PATH", sys.prefix)
    return environment


def in_private_network(command: Sequence[str]) -> list[str]:
    """`command` inside a network that has only loopback, where the kernel allows one."""
    for user in ([], ["--map-root-user"]):
        prefix = ["unshare", *user, "--net", "--mount", "sh", "-c", _ENTER, "sh"]
        try:
            if subprocess.run([*prefix, "true"], capture_output=True).returncode == 0:
                return [*prefix, *command]
        except FileNotFoundError:
            break
    print("No private network is allowed here: using localhost discovery alone.", file=sys.stderr)
    return list(command)


if __name__ == "__main__":
    isolated = in_private_network(sys.argv[1:])
    os.execvpe(isolated[0], isolated, private_environment())
