"""Run the installed demo until it has recovered, load its page, and stop it with Ctrl-C."""

import re
import signal
import subprocess
import sys
from importlib.resources import files
from pathlib import Path
from urllib.request import ProxyHandler, build_opener

assert files("sdstream").joinpath("py.typed").is_file()
fetch = build_opener(ProxyHandler({})).open
command = [Path(sys.executable).with_name("sdstream"), "demo", "--duration", "90"]
with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as demo:
    try:
        shown = ""
        for line in demo.stdout:
            shown += line
            if "recovered" in line:
                break
        assert re.search("drift:.*promoted:.*recovered", shown, re.DOTALL), shown
        url = re.search(r"http://\S+", shown)[0]
        parts = re.findall(r'(?:src|href)="(?!#|data:)/?([^"]+)"', fetch(url).read().decode())
        assert any(part.endswith(".js") for part in parts)
        for part in parts:
            assert fetch(url + part).read(), part
    finally:
        demo.send_signal(signal.SIGINT)
        demo.communicate()
assert demo.returncode == 0
print(f"The installed demo recovered, and served its page with {len(parts)} files.")
