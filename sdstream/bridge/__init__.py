"""`sdstream bridge`: an ordinary client of the gateway, for senders that cannot be one.

`subscriber` reads MQTT through a `broker`, `jetstream` reads NATS, and `listener` a ZeroMQ socket.
`topics` and `payloads` make readings of messages, and `forwarder` brings them to the gateway.
`announcer` publishes alarms and states to MQTT, and `service` runs each of them on a thread.
"""
