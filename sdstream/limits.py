"""The limits on what users send to a daemon or a model. docs/operations.md lists them."""

MIB = 1 << 20

METHODS = ("multiscale", "classic")

MIN_WINDOW_LENGTH = 3
MAX_WINDOW_LENGTH = 100_000
MAX_CHANNELS = 256
MAX_MISSING_SHARE = 0.5
MAX_CLASSES = 256
MAX_NAME_LENGTH = 256
MIN_RATE, MAX_RATE = 1e-6, 100_000.0  # samples a second; Unix times resolve no finer grid

MAX_BATCH_WINDOWS = 10_000
MAX_BATCH_READINGS = 100_000
FORWARDED_READINGS = 20_000  # in a request that the bridge or the dashboard makes for senders
MAX_STREAMS = 100_000
MAX_SOURCES = 1024  # whose positions the journal keeps
MAX_FRAME_BYTES = 16 * MIB
MAX_MESSAGE_BYTES = MIB // 4  # a broker's payload, or a line of line protocol
MAX_ACTION_BYTES = MIB // 16  # the HTTP body of a request that carries no data and no labels
MAX_MODEL_BYTES = 64 * MIB
MAX_CUT_BYTES = 64 * MIB
MAX_FRAMES = 2
MAX_NESTING = 4
MAX_READ_RECORDS = 10_000
MAX_LISTED_ALARMS = 100_000
MAX_TREND_POINTS = 2000
MIN_BASELINE_WINDOWS = 20  # of a period, unless the setting baseline_windows is less
MAX_BASELINE_WINDOWS = 2000  # a longer period is sampled
MAX_TOPIC_BYTES = 2000
MAX_SIGNAL_WINDOWS = 1000
MAX_QUEUED_WINDOWS = 50_000
MAX_QUEUED_BYTES = 128 * MIB
MAX_WAITING_READINGS = 1 << 18  # of one stream
MAX_GAPS = 128  # of one stream, that a backfill can still fill
MAX_UNKNOWN_SENDERS = 100  # that are listed
MAX_NOTE_LENGTH = 2000
MAX_MUTE_SECONDS = 366 * 86_400
