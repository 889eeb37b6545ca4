"""docs/operations.md keeps up with the settings and the metrics."""

import re

from service.metrics import Metrics
from service.settings import Settings
from tests.deploy.programs import ROOT

MANUAL = (ROOT / "docs" / "operations.md").read_text(encoding="utf-8")


def test_every_setting_is_listed_with_its_default():
    listed = dict(re.findall(r"^\| `([A-Z_]+)` \| ([^|]+) \|", MANUAL, re.MULTILINE))
    fields = {name.upper(): field for name, field in Settings.model_fields.items()}
    assert set(listed) - {"TILECAST_", "TILECAST_STORE"} == set(fields)
    numbers = {name: int(text.split()[0]) for name, text in listed.items() if re.match(r"\d+(?: [a-z]|$)", text)}
    assert numbers == {name: fields[name].default for name in numbers}


def test_every_metric_is_listed():
    metrics = re.findall(r"^# TYPE tilecast_(\w+)", Metrics().text().decode(), re.MULTILINE)
    assert metrics
    assert [name for name in metrics if f"`{name}`" not in MANUAL and not name.endswith("_created")] == []


def test_the_metrics_show_the_carriers_share_and_the_consumed_watts_of_nr_frames_only():
    metrics = Metrics()
    answer = {"method": "fast", "solve_ms": 1.0, "gap": 0.0, "status": "ok", "timed_out": False}
    for occupancy, consumed_w in ((0.25, 80.0), (0.5, None), (None, None)):
        metrics.solved("frame", answer | {"occupancy": occupancy, "consumed_w": consumed_w}, 0.0)
    found = dict(re.findall(r'^tilecast_(\w+)\{method="fast"\} (\S+)', metrics.text().decode(), re.MULTILINE))
    assert [float(found[f"occupancy_{part}"]) for part in ("sum", "count")] == [0.75, 2]
    assert [float(found[f"consumed_watts_{part}"]) for part in ("sum", "count")] == [80, 1]
