import pytest
import rclpy
from std_msgs.msg import Bool
from std_srvs.srv import SetBool

from safety_filter_ros.ros.graph.topics import Unwatched
from safety_filter_ros.ros.startup.spinning import Spinner

pytestmark = pytest.mark.ros


@pytest.fixture
def node(lab):
    node = rclpy.create_node("spun")
    yield node
    node.destroy_node()


def spin_until(spinner, done):
    for _ in range(200_000):
        if done():
            return
        spinner.spin_once(0.001)
    pytest.fail("it never happened")


def test_a_service_is_answered_while_messages_and_timers_never_let_up(lab, node):
    publisher, heard, ticks = node.create_publisher(Bool, "flood", 1), [], []
    node.create_subscription(Bool, "flood", heard.append, 1)
    node.create_timer(1e-5, lambda: ticks.append(publisher.publish(Bool(data=True))))
    node.create_service(SetBool, "ask", lambda asked, _: SetBool.Response(success=asked.data))
    client, spinner = lab.robot().node.create_client(SetBool, "/ask"), Spinner(node)
    spin_until(spinner, lambda: heard and client.service_is_ready())
    lab.rigs[0].spin(0.2)  # a reply is lost if the server has not yet found the client
    reply = client.call_async(SetBool.Request(data=True))
    spin_until(spinner, lambda: lab.executor.spin_once(timeout_sec=0) or reply.done())
    assert reply.result().success and heard[0].data and ticks


def test_a_callback_may_close_a_subscription_that_is_ready_too(node):
    publisher, heard = node.create_publisher(Bool, "both", 1), []

    def close_second(_):
        heard.append("first")
        node.destroy_subscription(second)

    node.create_subscription(Bool, "both", close_second, 1)
    second = node.create_subscription(Bool, "both", lambda _: heard.append("second"), 1)
    node.create_subscription(Bool, "both", lambda _: heard.append("third"), 1)
    spinner = Spinner(node)
    spin_until(spinner, lambda: publisher.get_subscription_count() == 3)
    publisher.publish(Bool())
    spin_until(spinner, lambda: {"first", "third"} <= set(heard))
    assert heard.count("first") == heard.count("third") == 1


def test_an_unwatched_subscription_keeps_its_messages(node):
    publisher, heard, polled = node.create_publisher(Bool, "kept", 1), [], []
    kept = node.create_subscription(Bool, "kept", polled.append, 1, callback_group=Unwatched())
    node.create_subscription(Bool, "kept", heard.append, 1)
    spinner = Spinner(node)
    spin_until(spinner, lambda: publisher.get_subscription_count() == 2)
    publisher.publish(Bool(data=True))
    spin_until(spinner, lambda: heard)
    spin_until(spinner, lambda: kept.handle.take_message(Bool, False))
    assert not polled
