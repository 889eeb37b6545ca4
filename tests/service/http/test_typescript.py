"""The TypeScript example, on types generated from a real server's document with the generator's defaults."""

import json
import re
import shutil
import subprocess

import pytest

from service.http.examples import FRAMES, ONE_SHOTS, PATCHES, SCENARIOS
from tests.server import ROOT

EXAMPLES = {"Scenario": SCENARIOS, "CellPatch": PATCHES, "Frame": FRAMES, "OneShot": ONE_SHOTS}


@pytest.mark.skipif(not shutil.which("npm"), reason="Node.js is not installed")
def test_the_example_and_the_documents_requests_type_check_and_its_pdschs_hold_the_power(server, tmp_path):
    folder = shutil.copytree(ROOT / "examples/typescript", tmp_path / "edge", ignore=lambda *_: ["node_modules"])

    def run(*command):
        done = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=600)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    with (folder / "edge.ts").open("a") as source:
        for model, examples in EXAMPLES.items():
            source.writelines(
                f'({json.dumps(each["value"])}) satisfies Api["{model}"];\n' for each in examples.values()
            )
    run("npm", "install", "--no-audit", "--no-fund")
    run("npx", "openapi-typescript", f"{server.url}/openapi.json", "--output", "tilecast.ts")
    run("npm", "run", "build")
    output = run("npm", "start", "--", server.url)

    frames = re.findall(r"frame \d: ok, (\S+) mW scheduled, (\S+) mW in", output)
    assert (len(frames), output.count("signal new groups")) == (6, 2), output
    assert [float(sent) for _, sent in frames] == pytest.approx([float(power) for power, _ in frames], rel=1e-3)
