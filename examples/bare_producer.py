"""Send labelled windows with nothing but pyzmq: python bare_producer.py ADDRESS"""

import math
import random
import sys
import uuid

import zmq

socket = zmq.Context().socket(zmq.REQ)
socket.linger = 0
socket.rcvtimeo = 60_000
socket.connect(sys.argv[1])

for _ in range(100):
    label, period = random.choice([("slow", 32), ("fast", 12)])  # a simulated sensor
    values = [math.sin(2 * math.pi * t / period) + random.gauss(0, 0.3) for t in range(128)]
    name = {"stream": "pump-3", "id": uuid.uuid4().hex}  # an id makes a resend harmless
    socket.send_json({"op": "classify", **name, "values": values, "label": label})
    reply = socket.recv_json()
    if not reply["ok"]:
        sys.exit(reply["error"]["message"])
    print(label, "was answered with", reply["results"][0]["label"])
