-- Rows, receipts, remainders and streams also gain new forms. The old ones are still read.
CREATE TABLE profiles (stream TEXT, part TEXT, body BLOB NOT NULL, UNIQUE (stream, part));
-- Without an index by stream, so that a request for many streams writes few pages.
CREATE TABLE readings (number INTEGER PRIMARY KEY, stream TEXT, body BLOB NOT NULL);
CREATE TABLE alignments (stream TEXT PRIMARY KEY, body BLOB NOT NULL);
-- `bytes` counts its kept windows.
CREATE TABLE alarms (
    number INTEGER PRIMARY KEY AUTOINCREMENT, stream TEXT NOT NULL, cleared_at REAL,
    acknowledged INTEGER NOT NULL, bytes INTEGER NOT NULL, body BLOB NOT NULL
);
CREATE INDEX alarms_of_stream ON alarms (stream);
CREATE INDEX alarms_by_state ON alarms (cleared_at, acknowledged, bytes);
-- A usual window has a negative `place`. `label` is the one that a verdict gave.
CREATE TABLE alarm_windows (
    alarm INTEGER, place INTEGER, id TEXT NOT NULL, label TEXT,
    record BLOB NOT NULL, example BLOB NOT NULL, UNIQUE (alarm, place)
);
CREATE TABLE watches (stream TEXT PRIMARY KEY, body BLOB NOT NULL);
