from edge.agent.inbox import Inbox
from fleet.wire.commands import Command, Result


def test_a_command_is_obeyed_once_and_never_after_its_time():
    now, obeyed = [0.0], []
    inbox = Inbox(lambda: now[0])
    fresh, stale = (
        Command(id=digit * 16, action="relocalize", map="hall", ttl_s=ttl_s)
        for digit, ttl_s in (("a", 9), ("b", 1))
    )
    for commands in ([fresh, fresh, stale], [fresh]):
        for command in commands:
            inbox.receive(command)
        now[0] += 2
        inbox.run_pending(lambda command: obeyed.append(command) or Result.DONE)
    assert obeyed == [fresh]
    assert [each.result for each in inbox.answers] == ["done", "expired", "done"]
