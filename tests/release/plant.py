"""What is asked of the recorded plant, both when it is recorded and when it is opened."""

import msgspec


def state(client):
    shown = "kind", "has_baseline", "change", "sensitivity", "description"
    answers = {
        "streams": {s.stream: [getattr(s, name) for name in shown] for s in client.streams()},
        "alarms": client.alarms(all=True),
        "trend": client.trend("pump-1", points=10),
        "metrics": client.metrics(kind="fan").learner.cumulative,
    }
    return msgspec.to_builtins(answers)
