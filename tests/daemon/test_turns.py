"""What one turn of the gateway's loop hands out and writes."""

from contextlib import closing
from itertools import count
from unittest.mock import Mock

import pytest

from sdstream.daemon.gateway import server
from sdstream.daemon.journal.journal import Journal
from sdstream.daemon.journal.rows import EventRow
from sdstream.wire.reports import Event


@pytest.mark.parametrize(("seconds", "is_early"), [(1e-6, False), (1e-4, True)])
def test_workers_begin_while_many_requests_are_still_being_read(monkeypatch, seconds, is_early):
    monkeypatch.setattr(server, "time", Mock(monotonic=count(1, seconds).__next__))
    gateway = Mock()
    server._turn(gateway, Mock(receive=lambda *_: [()] * 64))
    calls = [name for name, *_ in gateway.method_calls]
    assert calls.count("receive") == 64 and calls.index("advance") == len(calls) - 1
    assert ("hand_out" in calls[:32]) == is_early


def test_held_rows_are_seen_by_their_transaction_and_go_with_it(tmp_path):
    with closing(Journal(tmp_path / "journal.sqlite")) as journal:

        def reasons():
            return [stored.row.event.reason for stored in journal.select("ORDER BY seq")]

        def hold(reason):
            journal.append(EventRow(Event("promoted", reason)))

        with pytest.raises(ZeroDivisionError), journal.transaction():
            hold("read")
            assert reasons() == ["read"]
            hold("never read")
            raise ZeroDivisionError
        with journal.transaction():
            hold("kept")
            hold("also kept")
        assert not journal.database.in_transaction
        assert journal.database.execute("SELECT count(*) FROM records").fetchone() == (2,)
        assert reasons() == ["kept", "also kept"]


def test_a_transaction_cannot_commit_without_rows_that_it_failed_to_write(tmp_path):
    with closing(Journal(tmp_path / "journal.sqlite")) as journal:
        with pytest.raises(OverflowError), journal.transaction():
            journal.write("INSERT INTO history VALUES (?, x'')", [(2**70,), (1,)])
            with pytest.raises(OverflowError):
                journal.sql("SELECT 1")
        assert journal.sql("SELECT count(*) FROM history").fetchone() == (0,)
