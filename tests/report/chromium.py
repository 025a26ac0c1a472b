"""Chromium, driven over the pipe of its DevTools protocol: real touches, printing and downloads."""

import base64
import json
import os
import subprocess
import time
from pathlib import Path

_FLAGS = [
    "--headless",
    "--remote-debugging-pipe",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    *["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0),
]
_DRIVER = Path(__file__).with_name("driver.js").read_text(encoding="utf-8")


class Chromium:
    def __init__(self, program, folder):
        self._folder, self._count, self._session, self._events = Path(folder), 0, {}, []
        # Chromium reads commands on descriptor 3, and answers on 4.
        shell = ["sh", "-c", 'exec "$@" 3<&0 4>&1 </dev/null >&2', "sh"]
        command = [*shell, program, *_FLAGS, f"--user-data-dir={self._folder / 'profile'}"]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
        self._process, self._unread = subprocess.Popen([*command, "about:blank"], **pipes), b""
        self._downloads = self._folder / "downloads"
        saving = {"behavior": "allowAndName", "downloadPath": str(self._downloads)}
        self.call("Browser.setDownloadBehavior", **saving, eventsEnabled=True)
        tab = self.call("Target.createTarget", url="about:blank")
        self._session = self.call("Target.attachToTarget", **tab, flatten=True)
        self.call("Page.enable")
        self.call("Page.addScriptToEvaluateOnNewDocument", source=_DRIVER)

    def close(self):
        self._process.stdin.close()
        self._process.wait(60)
        self._process.stdout.close()

    def call(self, method, **params):
        self._count += 1
        message = {"id": self._count, "method": method, "params": params, **self._session}
        self._process.stdin.write(json.dumps(message).encode() + b"\0")
        self._process.stdin.flush()
        answer = self._wait(lambda message: message.get("id") == self._count)
        assert "error" not in answer, answer
        return answer["result"]

    def open(self, page, width=1200, *, height=900, touch=False, link=""):
        """`page` is a `Page`, or the path of one that was written."""
        path = page
        if not isinstance(page, Path):
            page.write(path := self._folder / f"page-{self._count}.html")
        size = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": touch}
        self.call("Emulation.setDeviceMetricsOverride", **size)
        self.call("Emulation.setTouchEmulationEnabled", enabled=touch)
        self.call("Emulation.setEmulatedMedia", media="")
        self._events.clear()
        self.call("Page.navigate", url=f"{path.as_uri()}?{self._count}{link}")
        self._event("Page.loadEventFired")
        return self

    def run(self, steps):
        """The body of an async function, with the names of driver.js. No problem may arise."""
        body = f"(async () => [await (async () => {{ {steps} }})() ?? null, reader.problems()])()"
        script = f"with (reader) {body}"
        outcome = self.call(
            "Runtime.evaluate", expression=script, awaitPromise=True, returnByValue=True
        )
        assert "exceptionDetails" not in outcome, outcome["exceptionDetails"]
        result, problems = outcome["result"]["value"]
        assert problems == []
        return result

    def saved(self, label):
        """The name and the bytes of what the first button with this label saves."""
        self._events.clear()
        self.run(f"one('[aria-label=' + JSON.stringify({json.dumps(label)}) + ']').click();")
        begun = self._event("Browser.downloadWillBegin")
        while (state := self._event("Browser.downloadProgress")["state"]) == "inProgress":
            pass
        assert state == "completed"
        return begun["suggestedFilename"], (self._downloads / begun["guid"]).read_bytes()

    def swipe(self, selector, across=0, down=0):
        """A finger comes down in the middle of an element, moves by so many pixels, and lifts."""
        x, y = self.run(f"return centre({json.dumps(selector)});")
        moves = 8 * bool(across or down)
        for i in range(moves + 1):
            finger = {"x": x + across * i / 8, "y": y + down * i / 8}
            kind = "touchMove" if i else "touchStart"
            self.call("Input.dispatchTouchEvent", type=kind, touchPoints=[finger])
        # A finger that rests before it lifts does not fling the page.
        time.sleep(0.15 * bool(moves))
        self.call("Input.dispatchTouchEvent", type="touchEnd", touchPoints=[])
        self.run("await frame(); await frame();")

    def printed(self):
        return base64.b64decode(self.call("Page.printToPDF")["data"])

    def _event(self, name):
        def wanted(message):
            return message.get("method") == name

        if (event := next(filter(wanted, self._events), None)) is None:
            return self._wait(wanted)["params"]
        self._events.remove(event)
        return event["params"]

    def _wait(self, wanted):
        while True:
            while b"\0" not in self._unread:
                more = self._process.stdout.read1(1 << 20)
                assert more, "Chromium has ended"
                self._unread += more
            text, _, self._unread = self._unread.partition(b"\0")
            if wanted(message := json.loads(text)):
                return message
            self._events.append(message)
