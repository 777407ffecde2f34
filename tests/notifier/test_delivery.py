"""From a fault to a person and back, through real processes, an HTTP server and an SMTP server."""

import json
import os
import resource
import signal
import socket
from urllib.request import urlopen

import pytest

from sdstream import RequestError
from sdstream.daemon.settings import Settings
from sdstream.notifier.targets import open_targets
from sdstream.notifier.wording import Notice
from sdstream.simulation import Pump
from sdstream.wire.keys import KeyFolder
from tests.daemons import SDSTREAM, Daemon, ask, bare_socket, sdstream, wait_until
from tests.targets import Webhook, mail_server

NAME = "<b>pump</b>\r\nBcc: x@example.org\x1b[2J"


def test_an_alarm_reaches_people_once_past_a_target_that_hangs_and_gets_its_verdict(tmp_path):
    keys, pump = KeyFolder(tmp_path / "keys"), Pump(0)
    operator, producer = keys.create("night-shift", "operator"), keys.create("plc", "producer")
    settings = {"keys": keys.path, "window": 128, "baseline_windows": 100}
    with (
        Daemon(tmp_path, **settings) as daemon,
        Webhook() as hook,
        mail_server() as (mail_url, mails),
        Webhook() as orders,
        socket.create_server(("127.0.0.1", 0)) as mute,
    ):
        hanging = f"json://user:hunter2@127.0.0.1:{mute.getsockname()[1]}/hunter3?rto=600"
        urls = [hanging, hook.url, f"{mail_url},nobody@example.org"]
        daemon.serve(key=operator, notify=",".join(urls), webhooks=f"{orders.http_url}/hunter4")
        sender, flags = (
            daemon.client(key=producer),
            ["--connect", daemon.address, "--key", operator],
        )

        def episode(condition):
            while sender.samples(pump.run(128 * 30), stream=NAME)[-1].anomaly is None:
                pass
            sender.samples(pump.run(128 * 20, condition), stream=NAME)

        hook.status = 500
        episode("bearing_fault")
        wait_until(lambda: hook.refused and len(mails) == 2)
        hook.status = 200
        (message,) = wait_until(lambda: hook.messages)
        assert repr(NAME) in message["title"] and f"{daemon.url}/#alarm/1" in message["message"]
        assert "&lt;b&gt;pump" in mails[0].get_body(["html"]).get_content()
        assert not mails[0]["Bcc"]

        for forbidden in lambda: sender.acknowledge(1), lambda: sender.mute(NAME, 60):
            with pytest.raises(RequestError, match="producer may not"):
                forbidden()
        listed = sdstream("alarms", *flags).stdout
        assert "open" in listed and "\x1b" not in listed and listed.count("\n") == 2
        sdstream("acknowledge", 1, "--label", "normal", "--note", "seen", *flags)
        (alarm,) = json.loads(sdstream("alarms", "--json", *flags).stdout)
        assert (alarm["by"], alarm["verdict"], alarm["note"]) == ("night-shift", "normal", "seen")

        os.kill(daemon.pids()["notify"], signal.SIGTERM)
        episode("looseness")
        wait_until(lambda: 2 in hook.alarms())
        assert [each["title"][:7] for each in hook.messages] == ["Alarm 1", "Alarm 2"]
        wait_until(lambda: len(mails) >= 4)
        assert sorted(mail["Subject"][:7] for mail in mails) == ["Alarm 1"] * 2 + ["Alarm 2"] * 2
        wait_until(lambda: [each for each in orders.messages if each["alarm"] == 2])
        events = [each["event"] for each in orders.messages if each["alarm"] == 1]
        assert sorted(events) == ["alarm_acknowledged", "alarm_cleared", "alarm_raised"]
        assert "muted for 8 h" in sdstream("mute", NAME, "8h", *flags).stderr
        with urlopen(f"{daemon.url}/api/status") as status:
            shown = status.read().decode()
        assert '"open_alarms":0' in shown
        assert "hunter" not in shown + daemon.log() + (daemon.state / "notified.json").read_text()


def test_a_trial_says_which_target_failed_and_shows_no_secret():
    with Webhook() as good, Webhook() as bad:
        bad.status = 403
        urls = f"{good.url},{bad.url.replace('//', '//user:hunter2@')}/hunter3"
        done = sdstream("notify", "--test", env=os.environ | {"SDSTREAM_NOTIFY": urls})
    assert done.returncode == 1 and len(good.messages) == 1
    assert "target 1 (json) took" in done.stderr and "did not reach target 2 (json)" in done.stderr
    assert "403" in done.stderr and "hunter" not in done.stderr


def test_urls_are_split_as_apprise_splits_them_and_a_message_fits_its_service():
    with Webhook() as hook:
        one, other = open_targets(Settings(notify=[f"{hook.url}; {hook.url}?overflow=split "]))
        assert one.key != other.key
        assert one.send(Notice("Alarm 1", "pump knocks" + "!" * 40_000 + "\nhttp://page/"))
    (sent,) = hook.messages
    assert sent["message"].endswith("!...\nhttp://page/") and 32_000 < len(sent["message"]) < 32_768


@pytest.mark.parametrize(
    ("url", "count"),
    [
        ("ntfy://127.0.0.1/pumps/fans?mode=private", 2),
        ("mailto://127.0.0.1?from=d@example.org&to=a@example.org,b@example.org&retry=2", 2),
        ("mailto://127.0.0.1?from=d@example.org&to=a@example.org", 1),
    ],
)
def test_each_recipient_of_a_url_is_a_target_of_its_own(url, count):
    assert len({target.key for target in open_targets(Settings(notify=[url]))}) == count


def test_a_url_that_apprise_does_not_take_is_named_by_its_place():
    done = sdstream("notify", "--set", "notify=json://127.0.0.1,nosuch://hunter2/x", "--test")
    assert done.returncode == 1 and "target 2 (nosuch)" in done.stderr
    assert "hunter" not in done.stderr


def test_a_full_disk_reaches_people_and_the_log(tmp_path):
    with Daemon(tmp_path) as daemon, Webhook() as hook:
        gateway = daemon.start("gateway")
        daemon.start("notify", SDSTREAM, notify=hook.url)
        daemon.client().status()
        _, most = resource.prlimit(gateway.pid, resource.RLIMIT_FSIZE)
        resource.prlimit(gateway.pid, resource.RLIMIT_FSIZE, (4096, most))  # the log stays below
        with bare_socket(daemon.address) as line:
            assert (
                ask(line, {"op": "classify", "values": [1, 2, 3]})["error"]["code"] == "disk_full"
            )
        assert "The disk is full" in wait_until(lambda: hook.messages)[0]["message"]
        wait_until(lambda: "error gateway: the disk is full" in daemon.log())
