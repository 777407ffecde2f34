"""The commands that list alarms, answer them, and send them to people."""

import os
from typing import Annotated

import typer
from msgspec import UNSET
from msgspec.structs import astuple

import sdstream
from sdstream.cli.configuring import AsCsv, AsJson, takes_settings
from sdstream.cli.live.label import NewClass, question
from sdstream.cli.terminal import note, print_csv, print_json, print_table, show, when
from sdstream.cli.times import From, Since, To, Until, check_period, seconds_of
from sdstream.daemon.process import Process
from sdstream.daemon.settings import Settings
from sdstream.errors import InputError, SdstreamError
from sdstream.limits import MAX_LISTED_ALARMS, MAX_MUTE_SECONDS
from sdstream.text import duration, suggestion
from sdstream.wire import tables
from sdstream.wire.replies import Alarm

_LIMIT = typer.Option(help="Of more, the open and the latest. [default: 1000, or all as CSV]")
_LABEL = typer.Option(help="The verdict: a fault's name, or normal. It is learnt.")
_TIME = typer.Argument(help="Such as 90s, 30m, 8h or 2d. 0 ends a mute.")
_TEST = typer.Option("--test", help="Send each target a message, and end.")


def alarms(
    client: "sdstream.Client",
    all: Annotated[bool, typer.Option("--all", help="Also those that are dealt with.")] = False,
    stream: Annotated[str | None, typer.Option(help="Only this stream's.")] = None,
    since: Since = None,
    until: Until = None,
    summary: Annotated[bool, typer.Option("--summary", help="Count them by stream.")] = False,
    limit: Annotated[int | None, _LIMIT] = None,
    as_csv: AsCsv = False,
    as_json: AsJson = False,
) -> None:
    """List the alarms that are open or not yet acknowledged, or all of a period.

    Examples:
      sdstream alarms
      sdstream alarms --all --stream pump-3 --json
      sdstream alarms --since 2026-03-01 --until 2026-04-01 --csv > march.csv
      sdstream alarms --since 30d --summary
    """
    check_period(since, until)
    # A mistyped name must not pass for a healthy machine. A forgotten one may still have alarms.
    if stream is not None and stream not in (known := [own.stream for own in client.streams()]):
        note(f"warning: the daemon watches no stream {stream!r}{suggestion(stream, known)}")
    if summary:
        counted = client.alarm_summary(since=since, until=until)
        counted = [own for own in counted if stream in (None, own.stream)]
        rows = [*map(astuple, counted)]
        header = "stream", "alarms", "called false", "waiting", "open"
        total = "in all", *(sum(row[at] for row in rows) for at in range(1, len(header)))
        if as_csv:
            print_csv(tables.as_csv([header, *rows]))
        else:
            show(counted, as_json, header, [*rows, total])
        return
    limit = (MAX_LISTED_ALARMS if as_csv else 1000) if limit is None else limit
    found = client.alarms(all=all, stream=stream, limit=limit, since=since, until=until)
    if as_csv:
        print_csv(tables.alarms_csv(found))
    elif as_json:
        print_json(found)
    elif found:
        found.sort(key=lambda alarm: alarm.began)
        print_table(["alarm", "since", "state", "verdict", "what"], map(_row, found))
    elif since is not None or until is not None:
        note("there was no alarm in that period")
    else:
        note("there has been no alarm" if all else "no alarm is open or unacknowledged")
    if len(found) == limit:
        note("there may be more; see --limit")


def acknowledge(
    client: "sdstream.Client",
    numbers: Annotated[list[int], typer.Argument(metavar="ALARM...", help="Their numbers.")],
    label: Annotated[str | None, _LABEL] = None,
    withdraw: Annotated[bool, typer.Option("--withdraw", help="Take the verdict back.")] = False,
    text: Annotated[str | None, typer.Option("--note", help="Kept with the alarm.")] = None,
    new_class: NewClass = False,
) -> None:
    """Say that alarms have been seen, and what they were. A later verdict corrects an earlier one.

    Examples:
      sdstream acknowledge 17 --label bearing_fault --note "outer race"
      sdstream acknowledge 18 19 --label normal
    """
    if withdraw and label is not None:
        raise InputError("give --label or --withdraw, not both")
    if label is not None and not new_class:
        now = client.status()
        kinds = {now.kind_of(client.alarm(n).stream) for n in numbers if now.kind_streams}
        for status in [client.status(kind=kind) for kind in kinds] or [now]:
            question(status, [label])
    for number in numbers:
        verdict = UNSET if label is None and not withdraw else label
        alarm = client.acknowledge(number, verdict, note=text)
        outcome = "" if alarm.verdict is None else f", with the verdict {alarm.verdict!r}"
        note(f"alarm {number} ({alarm.reason}) is acknowledged{outcome}")


def mute(client: "sdstream.Client", stream: str, time: Annotated[str, _TIME]) -> None:
    """End a stream's alarms and raise none for a time, as during maintenance.

    Examples:
      sdstream mute pump-3 8h
      sdstream mute pump-3 0
    """
    seconds = seconds_of(time)
    if seconds > MAX_MUTE_SECONDS:
        raise InputError(f"a mute lasts at most {duration(MAX_MUTE_SECONDS)}, not {time}")
    client.mute(stream, seconds)
    note(f"{stream} is muted for {duration(seconds)}" if seconds else f"{stream} is not muted")


def reset_baseline(
    client: "sdstream.Client", stream: str, start: From = None, end: To = None
) -> None:
    """Forget what is usual for a stream, and learn it from its next windows or from a good period.

    Examples:
      sdstream reset-baseline pump-3
      sdstream reset-baseline pump-3 --from 2026-03-01 --to 2026-03-15
    """
    check_period(start, end, needs_both=True)
    client.reset_baseline(stream, start=start, end=end)
    if start is None:
        note(f"the next windows of {stream} become its baseline")
    else:
        note(f"that period is now the baseline of {stream}")


@takes_settings("state connect key")
def notify(settings: Settings, test: Annotated[bool, _TEST] = False) -> None:
    """Send alarms to the URLs of the settings notify and webhooks. With either, serve runs it.

    Examples:
      SDSTREAM_NOTIFY=ntfys://ntfy.example/pumps sdstream notify --test
      sdstream notify --config sdstream.toml --connect tcp://10.0.0.5:5555 --key notify.key
    """
    from sdstream.notifier import process, targets, wording

    if not test:
        process.run(settings, Process("notify", settings.log_format))
        os._exit(0)  # without waiting for a target that hangs
    if not settings.notify:
        raise InputError("--test needs Apprise URLs in the setting notify")
    notice, failed = wording.trial(wording.link_to_page(settings)), []
    for target in targets.open_targets(settings):
        if target.send(notice):
            note(f"{target.name} took the message")
        else:
            failed.append(target.name)
    if failed:
        raise SdstreamError(f"the message did not reach {', '.join(failed)}")


def _row(alarm: Alarm) -> tuple[object, ...]:
    state = tables.state_of(alarm) + (", acknowledged" if alarm.acknowledged else "")
    what = alarm.reason if alarm.note is None else f"{alarm.reason}; note: {alarm.note}"
    verdict = "-" if alarm.verdict is None else alarm.verdict
    return alarm.alarm, when(alarm.began), state, verdict, what
