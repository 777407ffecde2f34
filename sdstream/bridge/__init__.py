"""`sdstream bridge`: an ordinary client of the gateway, for senders that cannot be one.

`broker` connects to MQTT. There `subscriber` reads messages, which `topics` and `payloads` turn
into readings, and `announcer` publishes alarms and states. `listener` reads a ZeroMQ socket.
`forwarder` brings it all to the gateway, and `service` runs each of them on a thread.
"""
