"""`sdstream dashboard`."""

from sdstream.cli.configuring import ConfigFile, Connect, Http, KeyFile, Overrides, load_settings


def dashboard(
    connect: Connect = None,
    http: Http = None,
    key: KeyFile = None,
    config: ConfigFile = None,
    overrides: Overrides = None,
) -> None:
    """Serve the page and the Prometheus metrics of a running gateway.

    Any address but loopback needs a token in SDSTREAM_HTTP_TOKEN.

    \b
    Examples:
      sdstream dashboard --connect tcp://127.0.0.1:5555 --http 127.0.0.1:8081
      sdstream dashboard --connect tcp://10.0.0.5:5555 --key keys/dashboard.key
    """
    from sdstream.dashboard.server import run_dashboard

    run_dashboard(load_settings(config, overrides, connect=connect, http=http, key=key))
