"""A process ends if a thread that reads for it has died, and only then."""

from harness import wait_for


def test_a_reader_that_has_yet_to_start_has_not_failed(probe):
    from std_msgs.msg import Bool

    from mc_game_ros.ros.transport.reader_thread import ReaderThread

    thread = ReaderThread(probe.context, "reader", run=lambda: None)
    assert thread.take(probe.node, [probe.node.create_subscription(Bool, "news", print, 1)])
    assert not thread.has_failed
    thread.start()
    assert wait_for(lambda: thread.has_failed)
    thread.stop()
