"""`tilecast capacity`: the most viewers that a cell serves in full, under each of three schemes."""

import warnings
from argparse import Namespace
from collections.abc import Callable
from dataclasses import asdict
from typing import Any

from tilecast._client.wire import ComplexArray, FrameOptions
from tilecast.capacity import Audience, Capacity, Trial, find_capacity, max_trials, run_trial
from tilecast.commands import inputs
from tilecast.commands.engine import Scheme, rival_schemes, scratch_cell
from tilecast.commands.flags import DEMO_LAYERS, DEMO_MAX_POWER_W
from tilecast.commands.inputs import demo_cell, multipath_frames, with_snapshots, with_video
from tilecast.commands.outputs import check_picture, print_json
from tilecast.commands.terminal import describe_radio, print_table, steps
from tilecast.errors import UsageError
from tilecast.replay.seats import Seats, read_template
from tilecast.trace import Trace
from tilecast.wording import counted, printable, quantity

# The service's default limit on a cell.
MAX_VIEWERS = 128
# Far beyond any search, so that each ends by its count of steps and a busy machine gives the same capacity.
TIME_LIMIT_MS = 300_000


def run(arguments: Namespace) -> None:
    check_picture(arguments.plot, (arguments.trace, arguments.scenario, arguments.csi, arguments.video))
    if not arguments.csi:
        inputs.refuse(arguments, inputs.CHANNEL_FLAGS, "describes a channel file; pass one with --csi")
    audience = _audience(arguments)
    schemes = rival_schemes(audience.template["radio"].get("layers", 1))
    found = _search(arguments, audience, schemes)

    if any(trial.timed_out for capacity in found.values() for trial in capacity.trials):
        warnings.warn("a time limit cut some searches short, so another run may differ", stacklevel=1)
    radio, frames = audience.template["radio"], audience.plans * audience.frames
    title = f"Viewers served in full on {arguments.share:.1%} of {counted(frames, 'frame')}".replace(".0%", "%")
    budget = f", at most {quantity(radio['max_power_w'], 'W')}" if radio.get("max_power_w") else ""
    setting = describe_radio(radio) + budget
    if arguments.json:
        results = {scheme.key: _json(scheme, capacity) for scheme, capacity in found.items()}
        print_json({"share": arguments.share, "frames": frames, "max_viewers": len(audience.trace.users), **results})
    else:
        _print(f"{title}: {setting}", found)
    if arguments.plot:
        from tilecast.plots.capacity import draw_capacity

        by_label = {scheme.label: capacity for scheme, capacity in found.items()}
        draw_capacity(arguments.plot, title, setting, by_label, radio.get("max_power_w"))


def _audience(arguments: Namespace) -> Audience:
    trace = inputs.trace_for(arguments).first(arguments.users or MAX_VIEWERS)
    if arguments.scenario:
        template = read_template(arguments.scenario)
    else:
        template = inputs.with_radio(demo_cell(arguments), layers=DEMO_LAYERS, max_power_w=DEMO_MAX_POWER_W)
    template = inputs.with_scheme(template, arguments)
    if not (template.get("selection") or {}).get("time_limit_ms"):
        template = inputs.with_selection(template, time_limit_ms=TIME_LIMIT_MS)
    if arguments.max_power_w:
        template = inputs.with_radio(template, max_power_w=arguments.max_power_w)
    if not (template["radio"].get("max_power_w") or template["radio"].get("mcs_table")):
        raise UsageError("the scenario has no power budget, so any audience fits; pass --max-power-w")
    if video := inputs.video_for(template, arguments):
        template = with_video(template, video)
    template = inputs.with_background(template, arguments)
    template, trace, channel, options = _channels(arguments, template, trace)
    options["time_limit_ms"] = TIME_LIMIT_MS
    return Audience(template, trace, channel, options, arguments.plans, arguments.frames, video)


def _channels(
    arguments: Namespace, template: dict[str, Any], trace: Trace
) -> tuple[dict[str, Any], Trace, Callable[[int], ComplexArray], FrameOptions]:
    """Return the scenario, the viewers who have a channel, their frames by number, and how to read those."""
    if not arguments.csi:
        return template, trace, multipath_frames(template["radio"], len(trace.users), arguments.seed), {}
    # Two viewers on one row would have the same channel, which no layers can tell apart.
    trace = trace.first(len(template["users"]))
    template, channels = with_snapshots(template, arguments)
    rows = list(Seats(template, trace.users).place.values())
    options = FrameOptions(convention=channels.convention, includes_gain=channels.includes_gain)

    def channel(number: int) -> ComplexArray:
        frame: ComplexArray = channels.frames[number % len(channels.frames)][:, rows]
        return frame

    return template, trace, channel, options


def _search(arguments: Namespace, audience: Audience, schemes: list[Scheme]) -> dict[Scheme, Capacity]:
    most, found = len(audience.trace.users), {}
    each = max_trials(most)
    with scratch_cell(arguments) as cell, steps(each * len(schemes)) as show:

        def search(scheme: Scheme, done: int) -> Capacity:
            def trial(viewers: int) -> Trial:
                nonlocal done
                show(done, f"{scheme.label}: {counted(viewers, 'viewer')}")
                done += 1
                return run_trial(cell, audience, scheme, viewers, arguments.share)

            return find_capacity(trial, most)

        for number, scheme in enumerate(schemes):
            found[scheme] = search(scheme, number * each)
    return found


def _json(scheme: Scheme, capacity: Capacity) -> dict[str, Any]:
    return {
        "layers": scheme.layers,
        "viewers": capacity.viewers,
        "at_least": capacity.at_least,
        "mean_power_w": capacity.mean_power_w,
        "trials": [asdict(trial) for trial in capacity.trials],
    }


def _print(title: str, found: dict[Scheme, Capacity]) -> None:
    rows = [
        (
            scheme.label,
            f"{'at least ' * capacity.at_least}{capacity.viewers}",
            "-" if capacity.mean_power_w is None else quantity(capacity.mean_power_w, "W"),
        )
        for scheme, capacity in found.items()
    ]
    print_table(title, ("", ">viewers", ">mean power"), rows)
    for scheme, capacity in found.items():
        if capacity.reason:
            print(f"{scheme.label}, with {capacity.viewers + 1}: {printable(capacity.reason)}")
    if any(capacity.at_least for capacity in found.values()):
        print("'At least': there are no more viewers in the trace, in the channel file or within --users.")
