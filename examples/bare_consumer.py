"""Print every prediction with nothing but pyzmq: python bare_consumer.py ADDRESS COUNT"""

import json
import sys

import zmq

context = zmq.Context()
context.linger = 0
requests, live = context.socket(zmq.REQ), context.socket(zmq.SUB)
requests.rcvtimeo = 60_000
requests.connect(sys.argv[1])


def ask(**request):
    requests.send_json(request)
    return requests.recv_json()


def records(after, run=None):
    live.subscribe("")
    live.connect(ask(op="status")["publish"])
    while True:
        record = json.loads(live.recv_multipart()[1]) if live.poll(500) else None
        if record and record["run"] == run and record["seq"] <= after:
            continue
        if record and record["run"] == run and record["seq"] == after + 1:
            batch = [record]
        else:  # PUB drops messages silently, and the journal has what it dropped
            batch = ask(op="read", after=after, run=run)["records"]
        for record in batch:  # after a restore, a gap comes first and takes `after` back
            after, run = record["seq"], record["run"]
            yield record


predictions = (record for record in records(after=0) if record["type"] == "prediction")
for _, record in zip(range(int(sys.argv[2])), predictions, strict=False):
    print(record["seq"], repr(record["stream"]), repr(record["label"]), record["confidence"])
