"""From files to a trend and a report, on one real daemon whose settings name no channel."""

import csv
import io
import json
import time

import pyarrow as pa
import pyarrow.csv
import pytest

from sdstream.cli import times
from sdstream.errors import InputError
from tests.cli.test_fit_predict_explain import run
from tests.daemon.past import BEGAN, machine
from tests.daemons import Daemon
from tests.dashboard.tools import fetch

WORN = '=HYPERLINK("x")'
MACHINES = {"sound": machine(400), WORN: machine(400, 1, rough=[(200, 230), (350, 400)])}


class Office(Daemon):
    def command(self, *words):
        return run(*words, "--connect", self.address)


@pytest.fixture(scope="module")
def office(tmp_path_factory):
    folder = tmp_path_factory.mktemp("history")
    tables = []
    for name, windows in MACHINES.items():
        flow, vib = windows.swapaxes(0, 1).reshape(2, -1)
        # Twice the daemon's rate
        at = pa.array([BEGAN + 30 * n for n in range(2 * len(flow))], pa.timestamp("s"))
        columns = {"flow": flow.repeat(2), "vib": vib.repeat(2)}
        tables.append(pa.table({"time": at, "machine": [name] * len(at), **columns}))
    pyarrow.csv.write_csv(pa.concat_tables(tables).sort_by("time"), folder / "past.csv")
    (folder / "log.csv").write_text(
        "stream,start,end,label\nsound,2026-01-02,2026-01-02 08:00,normal\n"
    )
    with Office(folder, window=16, rate="1/60", baseline_windows=100) as office:
        office.serve()
        office.load = ["load-history", folder / "past.csv", "--label-file", folder / "log.csv"]
        office.first = office.command(*office.load)
        yield office


def table(text):
    return list(csv.DictReader(io.StringIO(text)))


def test_loading_again_doubles_nothing(office):
    assert "loaded 800 windows of 2 streams" in office.first.stdout
    assert office.first.stdout.endswith("open: 1\n")
    again = office.command(*office.load)
    assert again.stdout == office.first.stdout.replace("800", "0")
    assert "has had their times: 800" in again.stderr
    assert len(office.client().read(limit=9999, types=["label"])) == 30


def test_the_trend_has_the_files_times_and_channels(office):
    days = table(
        office.command("trend", WORN, "--csv", "--points", 5, "--until", "2026-01-06").stdout
    )
    assert sum(int(day["windows"]) for day in days) == 400
    assert days[0]["start"].startswith("2026-01-01 00:0")
    assert float(days[1]["flow mean"]) == pytest.approx(30, abs=0.2)
    assert float(days[-1]["change"]) > 1 > float(days[1]["change"])
    assert "vib deviation" in office.command("trend", "sound").stdout
    assert "no windows" in office.command("trend", "sound", "--since", "2027-01-01").stderr


def test_the_worn_machine_comes_first_and_is_exported(office):
    assert office.command("streams").stdout.splitlines()[1].startswith(WORN)
    change = json.loads(office.command("streams", "--json").stdout)[1]["change"]
    metrics = fetch(f"{office.url}/metrics").body.decode()
    assert f'sdstream_stream_change{{stream="sound"}} {change}\n' in metrics


def test_a_mistyped_stream_does_not_pass_for_one_without_alarms(office):
    said = office.command("alarms", "--stream", "suond").stderr
    assert "watches no stream 'suond'; did you mean 'sound'?" in said
    assert "warning" not in office.command("alarms", "--stream", "sound").stderr


def test_a_periods_alarms_stay_text_in_a_spreadsheet(office):
    period = "--since", "2026-01-03", "--until", "2026-01-04"
    text = office.command("alarms", *period, "--stream", WORN, "--csv").stdout
    (row,) = table(text)
    assert (row["stream"], row["state"], row["start"][:13]) == (f"'{WORN}", "over", "2026-01-03 05")
    page = fetch(f"{office.url}/alarms.csv?since={BEGAN + 2 * 86400}&until={BEGAN + 3 * 86400}")
    assert row in table(page.body.decode("utf-8-sig"))
    *_, total = office.command("alarms", "--summary").stdout.splitlines()
    assert total.split()[-3:] == ["0", "1", "1"]


def test_a_baseline_comes_from_dates(office):
    office.command("reset-baseline", "sound", "--from", "2026-01-02", "--to", "2026-01-04")
    assert "from 180 windows" in office.client().events()[-1].reason
    with pytest.raises(InputError, match="both its start and its end"):
        office.command("reset-baseline", "sound", "--from", "2026-01-02")


def test_a_time_may_be_typed_in_several_ways():
    for text in "2026-01-01", "2026-01-01 00:00", "2026-01-01T01:00+01:00", str(BEGAN):
        assert times._moment(text) == BEGAN
    assert times._moment("30d") == pytest.approx(time.time() - 30 * 86_400, abs=300)
    with pytest.raises(InputError, match="write it like 2026-03-01"):
        times._moment("01/03/2026")


def test_a_date_without_separators_is_no_number_of_seconds(capsys):
    assert times._moment("20260101") == BEGAN
    assert times._moment("202601010130") == times._moment("20260101013000") == BEGAN + 5400
    with pytest.raises(InputError, match="cannot be '20260230'"):
        times._moment("20260230")
    assert [times._moment(text) for text in ("0", str(BEGAN))] == [0, BEGAN]
    assert not capsys.readouterr().err
    for text in "2026", "01032026", "1767225600000":
        assert times._moment(text) == int(text)
        assert f"{text} is taken as seconds" in capsys.readouterr().err


@pytest.mark.parametrize("flags", [(), ("--time-column", "time:d")])
def test_serial_dates_are_not_loaded_into_1970(office, tmp_path, flags):
    rows = (f"{46023.5 + n / 1440:.8f},old,{n % 7}.5,{n % 5}.5\n" for n in range(64))
    (tmp_path / "sheet.csv").write_text("time,machine,flow,vib\n" + "".join(rows))
    with pytest.raises(InputError, match="serial dates; format the column as dates"):
        office.command("load-history", tmp_path / "sheet.csv", *flags)
    assert "old" not in [state.stream for state in office.client().streams()]
