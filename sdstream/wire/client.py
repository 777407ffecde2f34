"""The blocking client of the daemon."""

import functools
import inspect
import sys
from collections.abc import AsyncGenerator, Callable, Coroutine, Iterator
from typing import Any, Concatenate, ParamSpec, cast

from sdstream.wire.calls import Calls
from sdstream.wire.connection import Connection, R, finish
from sdstream.wire.replies import AnyRecord

P = ParamSpec("P")
Method = Callable[Concatenate[Any, P], R]


def _blocking(call: Method[P, Coroutine[Any, Any, R]]) -> Method[P, R]:
    @functools.wraps(call)
    def method(*args: Any, **kwargs: Any) -> R:
        return finish(call(*args, **kwargs))

    return method


def _subscribing(subscribe: Method[P, AsyncGenerator[R, None]]) -> Method[P, Iterator[R]]:
    def method(self: Any, after: Any = None, **options: Any) -> Iterator[R]:
        now = self.status()  # at the call, and not only at the first record
        if after is None:
            after, options["run"] = now.last, now.run
        return _iterate(subscribe(self, after, **options))

    made: Any = functools.update_wrapper(method, subscribe)
    made.__signature__ = inspect.signature(made).replace(return_annotation=Iterator[AnyRecord])
    return cast(Method[P, Iterator[R]], made)


def _iterate(records: AsyncGenerator[R, None]) -> Iterator[R]:
    # An event loop in this thread would adopt the generator at its first step, and end it early.
    hooks = sys.get_asyncgen_hooks()
    sys.set_asyncgen_hooks(None, None)
    step = records.asend(None)
    sys.set_asyncgen_hooks(*hooks)
    try:
        while True:
            yield finish(step)
            step = records.asend(None)
    except StopAsyncIteration:
        return
    finally:
        finish(records.aclose())


class Client(Connection):
    """Sends windows and labels to a daemon, reads its records and steers its models.

    A call blocks until it is answered, or raises RequestError. Use one client for each thread.
    In every method, `stream` names the sensor and an `id` names a window within its stream. An id
    that is left out is made up, so that a retry is counted once. `kind` names a kind of machine,
    and is needed only where the daemon serves several.

    >>> with Client(address) as client:
    ...     result = client.classify([0.1, 0.4, 0.2, 0.9], stream="pump-3")
    ...     client.label(result.id, "normal", stream="pump-3")
    ...     client.window(result.id, stream="pump-3").true_label
    'normal'

    Args:
        address: The gateway, as tcp://HOST:PORT or ipc://PATH.
        key: A file from `sdstream keys new`, if the gateway asks for keys.
        timeout: Seconds after which a call gives up.
    """

    _caller = 5

    classify = _blocking(Calls.classify)
    classify_many = _blocking(Calls.classify_many)
    samples = _blocking(Calls.samples)
    readings = _blocking(Calls.readings)
    label = _blocking(Calls.label)
    label_many = _blocking(Calls.label_many)
    label_range = _blocking(Calls.label_range)
    read = _blocking(Calls.read)
    subscribe = _subscribing(Calls.subscribe)
    status = _blocking(Calls.status)
    streams = _blocking(Calls.streams)
    metrics = _blocking(Calls.metrics)
    events = _blocking(Calls.events)
    worth_labelling = _blocking(Calls.worth_labelling)
    window = _blocking(Calls.window)
    explain = _blocking(Calls.explain)
    trend = _blocking(Calls.trend)
    alarm_summary = _blocking(Calls.alarm_summary)
    alarms = _blocking(Calls.alarms)
    alarm = _blocking(Calls.alarm)
    acknowledge = _blocking(Calls.acknowledge)
    mute = _blocking(Calls.mute)
    models = _blocking(Calls.models)
    retrain = _blocking(Calls.retrain)
    rollback = _blocking(Calls.rollback)
    pin = _blocking(Calls.pin)
    unpin = _blocking(Calls.unpin)
    rename_class = _blocking(Calls.rename_class)
    drop_class = _blocking(Calls.drop_class)
    reset_baseline = _blocking(Calls.reset_baseline)
    configure = _blocking(Calls.configure)
    rename_stream = _blocking(Calls.rename_stream)
    forget_stream = _blocking(Calls.forget_stream)
    export_model = _blocking(Calls.export_model)
    export_windows = _blocking(Calls.export_windows)
    import_model = _blocking(Calls.import_model)
