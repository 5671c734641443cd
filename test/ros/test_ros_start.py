"""What the node makes of its parameters, and how it behaves until it is warm."""

import pytest
import yaml
from lifecycle_msgs.srv import GetState
from rcl_interfaces.srv import ListParameters, SetParameters
from rclpy.parameter import parameter_dict_from_yaml_file

pytestmark = pytest.mark.ros


def test_the_nodes_own_dump_loads_and_a_number_may_come_as_text(lab):
    robot = lab.robot().start(robot__footprint="'[[0.3, 0.2], [-0.3, 0.2], [0, -0.2]]'")
    names = robot.call(ListParameters, "list_parameters").result.names
    names = [name for name in names if name != "start_type_description_service"]  # read-only
    values = robot.get_all(names)
    dump = lab.folder / "dump.yaml"
    dump.write_text(yaml.dump({"/safety_filter": {"ros__parameters": values}}))
    loaded = list(parameter_dict_from_yaml_file(str(dump), True, ["/safety_filter"]).values())
    results = robot.call(SetParameters, "set_parameters", parameters=loaded).results
    assert [result.reason for result in results if not result.successful] == []
    assert robot.get_all(names) == values

    assert robot.set({"beta": "1e-9"}).successful
    assert robot.get("beta") == 1e-9


def test_other_nodes_keys_are_let_be_and_the_default_robot_is_a_standing_warning(lab):
    file = lab.folder / "shared.yaml"
    file.write_text("/**:\n  ros__parameters:\n    enable_stamped_cmd_vel: true\n    margin: 0.1")
    robot = lab.robot().start("--params-file", str(file))
    robot.passes()
    assert "default robot" in robot.status["warnings"] and robot.get("margin") == 0.1
    assert "enable_stamped_cmd_vel" in robot.log
    assert robot.set({"robot.max_speed": 0.5}).successful
    robot.until(lambda: robot.status["warnings"] == "")


def test_a_misspelt_name_under_the_wildcard_is_still_refused(lab):
    file = lab.folder / "shared.yaml"
    file.write_text("/**:\n  ros__parameters:\n    margn: 0.1")
    robot = lab.robot().launch("--params-file", str(file))
    robot.until(lambda: robot.process.poll() is not None)
    assert robot.process.returncode == 2 and "did you mean margin" in robot.log


def test_it_answers_while_it_compiles_and_ends_cleanly(lab, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(lab.folder / "empty"))
    robot = lab.robot().launch()
    robot.expect("idle", says="compiling")
    assert robot.call(GetState, "get_state").current_state.label == "active"
    assert robot.set({"margin": 0.1}).successful and robot.transition("deactivate")
    robot.expect("idle", says="compiling")
    assert "compiling" in robot.log and not any(map(any, robot.outputs))
    robot.process.terminate()
    assert robot.process.wait() == 0


def test_a_warm_start_logs_no_compile(lab):
    lab.robot().start().passes()
    second = lab.robot().start()
    second.passes()
    assert "compiling" not in second.log
