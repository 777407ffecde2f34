ALTER TABLE watches RENAME TO silences;
CREATE TABLE watches (stream TEXT, part TEXT, body BLOB NOT NULL, UNIQUE (stream, part));
-- What a list of streams shows of each watch. `failed` is a JSON list of channels.
CREATE TABLE conditions (
    stream TEXT PRIMARY KEY, has_baseline INTEGER NOT NULL, has_changed INTEGER NOT NULL,
    failed TEXT NOT NULL
) WITHOUT ROWID;
CREATE INDEX changed_streams ON conditions (has_changed) WHERE has_changed;
-- Rows that could not be read, and the table that each was in.
CREATE TABLE damaged (source TEXT, stream TEXT, body BLOB);
-- `first` numbers the first point of a block in its step, and `rows` counts a point's cells.
CREATE TABLE trends (
    stream TEXT, step INTEGER, first INTEGER, rows INTEGER NOT NULL, body BLOB NOT NULL,
    crc INTEGER, UNIQUE (stream, step, first)
);
-- On the stream's clock, where that gives Unix seconds.
ALTER TABLE alarms ADD COLUMN began REAL;
ALTER TABLE alarms ADD COLUMN ended REAL;
-- 1 for an alarm of a loaded history, and 2 while that may yet extend it.
ALTER TABLE alarms ADD COLUMN loaded INTEGER NOT NULL DEFAULT 0;
-- Senders of unknown channels alone are streams no longer.
DELETE FROM streams WHERE stream NOT IN (SELECT stream FROM readings UNION SELECT stream FROM
    profiles UNION SELECT stream FROM remainders UNION SELECT ifnull(stream, '') FROM records);
