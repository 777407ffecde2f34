"""What each request does, on one daemon that serves a pinned model."""

import asyncio
import json
import os
import signal
from itertools import islice

import numpy as np
import pytest
import zmq

import sdstream
from sdstream import RequestError, limits
from sdstream.daemon import messages
from sdstream.simulation import machine_windows
from tests.daemons import Daemon, ask, await_trainer, bare_socket, wait_until

X, y = machine_windows(40, seed=1)


@pytest.fixture(scope="module")
def served(tmp_path_factory, model_path):
    with Daemon(tmp_path_factory.mktemp("daemon"), model=model_path, window=128, hop=64) as daemon:
        daemon.serve()
        daemon.client().pin()
        yield daemon


@pytest.fixture
def client(served):
    return served.client()


@pytest.fixture
def socket(served):
    with bare_socket(served.address) as socket:
        yield socket


@pytest.fixture
def stream(request):
    return request.node.name


def code_of(call, *arguments, **options):
    with pytest.raises(RequestError) as caught:
        call(*arguments, **options)
    return caught.value.code


def test_json_frames_and_the_library_give_the_same_answers(socket, stream, model_path):
    ids = [f"w{n}" for n in range(len(X))]
    as_json = ask(socket, {"op": "classify", "stream": stream, "ids": ids, "values": X.tolist()})
    header = {"op": "classify", "stream": stream, "shape": X.shape, "dtype": "float64"}
    as_frame = ask(socket, header, X.tobytes())
    model = sdstream.load(model_path)
    for reply in as_json, as_frame:
        assert [result["label"] for result in reply["results"]] == model.predict(X).tolist()
        confidences = [result["confidence"] for result in reply["results"]]
        np.testing.assert_allclose(confidences, model.predict_proba(X).max(axis=1), atol=1e-4)
    assert [result["id"] for result in as_json["results"]] == ids
    assert len({result["id"] for result in as_frame["results"]}) == len(X)


def test_a_batch_may_mix_lengths_and_miss_values(client, stream, model_path):
    windows = [X[0], X[1, :, :90].copy(), X[2, :, :90], X[3]]
    windows[1][0, 5:9] = np.nan
    results = client.classify_many(windows, stream=stream, probabilities=True)
    assert [r.label for r in results] == sdstream.load(model_path).predict(windows).tolist()
    assert sum(results[1].probabilities.values()) == pytest.approx(1, abs=1e-5)
    assert client.window(results[1].id, stream=stream).values[0][5] is None


def test_a_repeated_id_gets_the_first_answer_and_one_record(client, stream):
    first = client.classify_many(X[:3], stream=stream, ids=["a", "b", "c"])
    last = client.status().last
    again = client.classify_many(
        X[[1, 3, 3, 0]].astype("f4"), stream=stream, ids=["b", "d", "d", "a"]
    )
    assert [again[3], again[0]] == first[:2]
    assert again[1] == again[2]
    assert [record.id for record in client.read(last, types=["prediction"])] == ["d"]


def test_the_same_id_with_other_values_changes_nothing(client, stream):
    client.classify(X[0], stream=stream, id="a")
    assert code_of(client.classify_many, X[1:3], stream=stream, ids=["new", "a"]) == "id_conflict"
    assert code_of(client.window, "new", stream=stream) == "unknown_window"


def test_a_label_may_follow_its_window_without_waiting(served, stream):
    with bare_socket(served.address, zmq.DEALER) as dealer:
        window = {"op": "classify", "stream": stream, "id": "a", "values": X[0].tolist()}
        label = {"op": "label", "stream": stream, "id": "a", "label": y[0]}
        for request in window, window, label:
            dealer.send(json.dumps(request).encode())
        first, second, third = (json.loads(dealer.recv()) for _ in range(3))
    assert first == second
    assert third == {"ok": True, "windows": 1, "changed": 1, "previous": [None]}


def test_a_label_counts_once_however_it_is_resent_corrected_or_withdrawn(client, stream):
    def scores():
        await_trainer(client)
        (report,) = (s for s in client.metrics().streams if s.stream == stream)
        return report.cumulative.count, report.cumulative.accuracy

    served = client.classify_many(X[:2], stream=stream, ids=["a", "b"])
    wrong = next(label for label in y if label != served[0].label)
    for _ in range(2):
        client.label_many(["b", "a"], [served[1].label, wrong], stream=stream)
    assert scores() == (2, 0.5)
    client.label("a", served[0].label, stream=stream)
    assert scores() == (2, 1.0)
    client.label("b", None, stream=stream)
    assert scores() == (1, 1.0)


def test_a_repeated_window_does_not_undo_a_correction_but_may_make_one(client, stream):
    name = {"stream": stream, "id": "a"}
    client.classify(X[0], **name, label="normal")
    client.label(**name, label="imbalance")
    client.classify(X[0], **name, label="normal")
    assert client.window(**name).true_label == "imbalance"
    client.classify(X[0], **name, label="looseness")
    assert client.window(**name).true_label == "looseness"


def test_labels_with_one_text_are_one_class_in_the_form_first_seen(client, stream):
    client.classify_many(X[:2], stream=stream, ids=["a", "b"], labels=[17, "17"])
    assert client.window("b", stream=stream).true_label == 17


def test_a_class_can_be_renamed_and_dropped(client, stream):
    client.classify_many(X[:2], stream=stream, ids=["a", "b"], labels=["imbalanse", "junk"])
    client.rename_class("imbalanse", "imbalance")
    client.drop_class("junk")
    await_trainer(client)
    assert [client.window(id, stream=stream).true_label for id in "ab"] == ["imbalance", None]
    assert not {"imbalanse", "junk"} & {*client.status().classes, *client.metrics().learner.buffer}
    assert code_of(client.drop_class, "junk") == "unknown_class"
    kinds = [event.kind for event in client.events()]
    assert kinds.count("class_renamed") == kinds.count("class_dropped") == 1


def test_samples_are_cut_across_batches_and_never_across_a_gap(client, stream):
    values = np.hstack(X[:5])
    times = 1000 + np.arange(640) / 100 + 60 * (np.arange(640) >= 300)
    results = []
    for at in range(0, 640, 50):
        batch = {"stream": stream, "id": f"b{at}", "times": times[at : at + 50]}
        results += (first := client.samples(values[:, at : at + 50], **batch))
        assert client.samples(values[:, at : at + 50], **batch) == first
    starts = [0, 64, 128, 300, 364, 428, 492]
    assert [result.start for result in results] == times[starts].tolist()
    assert client.window(results[3].id, stream=stream).values == values[:, 300:428].tolist()
    assert code_of(client.samples, values[:, :9], stream=stream, id="b0") == "id_conflict"

    assert client.label_range(1060, 1070, "normal", stream=stream) == 4
    assert [client.window(r.id, stream=stream).true_label for r in results[2:4]] == [None, "normal"]
    assert code_of(client.label_range, 0, 1, "normal", stream=stream) == "unknown_window"


def test_the_least_confident_unlabelled_windows_are_offered(client, stream):
    results = sorted(client.classify_many(X, stream=stream), key=lambda r: r.confidence)
    client.label(results[0].id, "normal", stream=stream)
    offered = client.worth_labelling(5, stream=stream)
    confidences = [record.confidence for record in offered]
    assert len(offered) == 5 and confidences == sorted(confidences)
    assert results[0].id not in [record.id for record in offered]
    assert offered[0].confidence <= results[len(results) // 4].confidence


def test_a_past_answer_is_explained(client, stream):
    result = client.classify(X[0], stream=stream)
    explained = client.explain(result.id, stream=stream)
    assert (explained.served, explained.same_answer) == (result.label, True)
    assert explained.explanation["matches"]


def test_predictions_are_published_by_topic(client, stream):
    with bare_socket(client.status().publish, zmq.SUB) as live:
        live.subscribe(f"prediction/{stream}/")

        def is_subscribed():
            client.classify(X[0], stream=f"{stream}0")
            client.classify(X[0], stream=stream)
            return live.poll(100)

        wait_until(is_subscribed)
        client.classify(X[0], stream=stream, id="last")
        while (record := json.loads(live.recv_multipart()[1]))["id"] != "last":
            assert record["stream"] == stream
    assert record["type"] == "prediction"


def hear_live(live, send):
    """Send until the subscription holds."""
    wait_until(lambda: send() and live.poll(100))


def test_a_selection_is_chained_and_reaches_only_those_who_ask(client, stream):
    address = client.status().publish
    selection = json.dumps({"streams": [stream], "probabilities": True})
    with bare_socket(address, zmq.SUB) as chosen, bare_socket(address, zmq.XSUB) as everything:
        with bare_socket(address, zmq.SUB) as leaving:
            for live in leaving, chosen:
                live.subscribe(selection)
                hear_live(live, lambda: client.classify(X[0], stream=stream))
        everything.send(b"\1")
        hear_live(everything, lambda: client.classify(X[0], stream=stream))
        for id in "first", "last":
            client.classify(X[0], stream=f"{stream}/motor")
            result = client.classify(X[0], stream=stream, id=id, probabilities=True)
        heard = []
        while not heard or heard[-1][0].get("id") != "last":
            _, record, previous = chosen.recv_multipart()
            heard.append((json.loads(record), int(previous)))
        assert {record["stream"] for record, _ in heard} == {stream}
        assert heard[-1][0]["probabilities"] == result.probabilities
        assert heard[-1][1] == heard[-2][0]["seq"] < heard[-1][0]["seq"] - 1
        record = {}
        while record.get("id") != "last":
            record = json.loads((frames := everything.recv_multipart())[1])
            assert len(frames) == 2 and "probabilities" not in record


def test_a_subscriber_of_one_stream_does_not_read_the_journal_for_each_record(
    served, client, stream, monkeypatch
):
    consumer, reads = served.client(), []
    records = consumer.subscribe(streams=[stream], types=["prediction"], probabilities=True)
    call = consumer._call
    monkeypatch.setattr(consumer, "_call", lambda *given: reads.append(1) or call(*given))

    def needs_no_read():
        reads.clear()
        client.classify(X[0], stream=f"{stream}/motor")
        result = client.classify(X[1], stream=stream, probabilities=True)
        record = next(records)
        assert (record.id, record.probabilities) == (result.id, result.probabilities)
        return not reads

    wait_until(needs_no_read)
    monkeypatch.setattr("sdstream.wire.calls._QUIET_SECONDS", 60)
    assert all(needs_no_read() for _ in range(20))


def test_more_streams_than_fit_a_topic_are_followed_too(client, stream):
    records = client.subscribe(streams=[stream, *map(str, range(1000))], types=["prediction"])
    for id in "ab":
        client.classify(X[0], stream=f"{stream}/motor")
        client.classify(X[0], stream=stream, id=id)
        assert next(records).id == id
    with pytest.raises(sdstream.InputError, match="list of names"):
        client.read(streams=stream)


def test_a_blocking_subscription_outlives_an_event_loop(client, stream):
    records = client.subscribe(streams=[stream], types=["prediction"])

    async def take():
        return next(records)

    for result in client.classify_many(X[:2], stream=stream):
        assert asyncio.run(take()).id == result.id


def test_concurrent_calls_keep_each_streams_order(served, client, stream):
    streams = [f"{stream}-{n}" for n in range(3)]

    async def send_and_follow(after):
        async with sdstream.AsyncClient(served.address) as shared:
            calls = []
            for n in range(30):
                for name in streams:
                    calls.append(shared.classify(X[n], stream=name, id=str(n)))
                    calls.append(shared.label(str(n), y[n], stream=name))
            sending, heard = asyncio.gather(*calls), []
            types = ["prediction", "label"]
            async for record in shared.subscribe(after, streams=streams[:1], types=types):
                heard.append((record.stream, record.type, record.id))
                if len(heard) == 60:
                    break
            await sending
        return heard

    assert asyncio.run(send_and_follow(client.status().last)) == [
        (streams[0], type, str(n)) for n in range(30) for type in ("prediction", "label")
    ]


def test_a_stalled_subscriber_slows_nobody_and_catches_up_without_a_gap(served, client, stream):
    start = client.status().last
    records = served.client().subscribe(start)
    chosen = served.client().subscribe(start, streams=[stream], types=["prediction"])
    client.classify(X[0], stream=stream)
    assert next(records).seq == next(chosen).seq == start + 1
    short = np.random.default_rng(0).normal(size=(10_000, 2, 3))
    for _ in range(6):
        client.classify_many(short, stream=stream)
    assert [record.seq for record in islice(records, 60_000)] == list(
        range(start + 2, start + 60_002)
    )
    seqs = [record.seq for record in islice(chosen, 60_000)]
    assert seqs == sorted(set(seqs))


def test_a_producer_that_reads_late_gets_every_reply(served, stream):
    with bare_socket(served.address, zmq.DEALER) as dealer:
        dealer.sndhwm = 0
        for n in range(8000):
            dealer.send_multipart([b"%d" % n, b"", b'{"op": "status"}'])
        assert [int(dealer.recv_multipart()[0]) for _ in range(8000)] == list(range(8000))


def test_overload_is_refused_as_busy_and_passes(served, client, stream):
    count = limits.MAX_BATCH_WINDOWS
    header = {"op": "classify", "stream": stream, "shape": [count, 2, 3], "dtype": "float32"}
    worker = served.pids()["worker 1"]
    taken = limits.MAX_QUEUED_WINDOWS // count
    with bare_socket(served.address, zmq.DEALER) as dealer:
        os.kill(worker, signal.SIGSTOP)
        try:
            for _ in range(taken + 1):
                dealer.send_multipart([json.dumps(header).encode(), bytes(24 * count)])
            error = json.loads(dealer.recv())["error"]
        finally:
            os.kill(worker, signal.SIGCONT)
        assert (error["code"], error["retry"]) == ("busy", True)
        assert all(json.loads(dealer.recv())["ok"] for _ in range(taken))
    assert client.status().queued_windows == 0


WINDOW = {"op": "classify", "values": X[0].tolist()}
FRAMED = {"op": "classify", "shape": [2, 8], "dtype": "float32"}


@pytest.mark.parametrize(
    ("request_", "frames", "code", "cause"),
    [
        (b"", [], "bad_json", "truncated"),
        (b"{nope", [], "bad_json", "malformed"),
        (b'{"op": "classify", "values": [NaN]}', [], "bad_json", "null"),
        (b'{"op": "label", "id": "\xff"}', [], "bad_json", ""),
        (b'{"x": ' + b"[" * 100_000, [], "too_large", "nests"),
        (b"[]", [], "bad_request", "object"),
        (messages.encode(messages.Ping())[:2] + b"junk", [], "bad_request", "malformed"),
        (b"\xc1\x01junk", [], "bad_request", "different releases"),
        ({}, [], "bad_request", "op"),
        ({"op": "clasify"}, [], "unknown_op", "did you mean 'classify'"),
        (WINDOW | {"lable": "a"}, [], "bad_request", "lable"),
        (WINDOW | {"label": 1.5}, [], "bad_request", "label"),
        (WINDOW | {"stream": "s" * 257}, [], "too_large", "stream"),
        (WINDOW | {"id": "a\0b"}, [], "bad_request", "NUL"),
        (WINDOW | {"ids": ["a", "b", "c"]}, [], "bad_shape", "3 ids for 2 windows"),
        (WINDOW | {"values": [1, 2, 3, 4]}, [], "bad_shape", "number 2 here, not 1"),
        (WINDOW | {"values": [[1, 2, 3], [1, 2]]}, [], "bad_shape", "one length"),
        (WINDOW | {"values": [["1", 2, 3]]}, [], "bad_values", "str"),
        (WINDOW | {"values": [[None] * 9] * 2}, [], "bad_values", "misses"),
        (WINDOW | {"values": []}, [], "bad_shape", "samples"),
        (FRAMED, [], "bad_shape", "second frame"),
        (FRAMED, [bytes(60)], "bad_shape", "64 bytes"),
        (FRAMED, [np.full(16, np.inf, "f4").tobytes()], "bad_values", "infinity"),
        (FRAMED | {"shape": [2**62, 2**62, 4]}, [bytes(64)], "bad_shape", "bytes"),
        (FRAMED | {"shape": [-2, -8]}, [bytes(64)], "bad_shape", "shape"),
        (FRAMED | {"dtype": "object"}, [bytes(64)], "bad_dtype", "float32 or float64"),
        (FRAMED, [bytes(64)] * 9, "too_large", "frame"),
        (FRAMED, [bytes(limits.MAX_FRAME_BYTES + 1)], "too_large", "smaller batches"),
        ({"op": "samples", "values": [[1, 2], [3, 4]], "times": [1]}, [], "bad_shape", "1 times"),
        ({"op": "label", "id": "never", "label": "a"}, [], "unknown_window", "never"),
        ({"op": "label", "id": "a"}, [], "bad_request", "null withdraws"),
        ({"op": "label", "start": 0, "label": "a"}, [], "bad_request", "start and end"),
        ({"op": "read", "after": -1}, [], "bad_request", "after"),
        ({"op": "status"}, [b"x"], "bad_request", "no second frame"),
        ({"op": "rollback", "version": 99}, [], "refused", "not stored"),
        ({"op": "import_model"}, [b"not a model"], "refused", "Arrow"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_input_is_named_and_changes_nothing(socket, client, request_, frames, code, cause):
    last = client.status().last
    error = ask(socket, request_, *frames)["error"]
    assert (error["code"], error["retry"]) == (code, False)
    assert cause in error["message"]
    assert client.read(last, types=["prediction", "label"]) == []


def test_the_client_refuses_what_zeromq_would_drop(client):
    with pytest.raises(ValueError, match="smaller batches"):
        client.classify_many(np.zeros((100, 2, 100_000), "f4"))
