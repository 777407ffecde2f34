from tests import daemons


def test_no_port_is_given_twice_before_it_is_bound(monkeypatch):
    monkeypatch.setattr(daemons, "_given_ports", set())
    assert len({daemons.unused_port() for _ in range(1000)}) == 1000
