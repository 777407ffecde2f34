-- `seq` numbers the last of a row's records. `stream`, `start` and `end` span a row of predictions.
CREATE TABLE records (
    seq INTEGER PRIMARY KEY, type TEXT NOT NULL, time REAL NOT NULL,
    stream TEXT, start REAL, end REAL, body BLOB NOT NULL, payload BLOB
);
CREATE INDEX records_of_stream ON records (stream, end, seq, start) WHERE stream IS NOT NULL;
CREATE TABLE windows (
    stream TEXT, id TEXT, seq INTEGER NOT NULL, label TEXT, PRIMARY KEY (stream, id)
) WITHOUT ROWID;
-- For each batch of samples, the reply that a repeat gets. `seq` is the last record of that time.
CREATE TABLE receipts (
    stream TEXT, id TEXT, seq INTEGER NOT NULL, time REAL NOT NULL,
    digest BLOB NOT NULL, reply BLOB NOT NULL, UNIQUE (stream, id)
);
CREATE TABLE remainders (stream TEXT PRIMARY KEY, body BLOB NOT NULL);
CREATE TABLE streams (stream TEXT PRIMARY KEY, body BLOB NOT NULL) WITHOUT ROWID;
-- The latest events once more, because they matter for longer than the records around them.
CREATE TABLE events (
    seq INTEGER PRIMARY KEY, key TEXT UNIQUE, kind TEXT NOT NULL, time REAL, body BLOB NOT NULL
);
CREATE TABLE history (second INTEGER PRIMARY KEY, body BLOB NOT NULL);
-- Each start of the gateway, and the last record that it found.
CREATE TABLE runs (run TEXT UNIQUE, after INTEGER NOT NULL);
CREATE TABLE facts (name TEXT PRIMARY KEY, body BLOB NOT NULL);
