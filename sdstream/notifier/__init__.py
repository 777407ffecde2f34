"""Tell people of alarms through Apprise. It is an ordinary client of the gateway."""
