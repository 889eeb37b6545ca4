"""`tilecast capacity`: the most viewers that a cell serves in full, under each of several schemes."""

import sys
import warnings
from argparse import Namespace
from collections.abc import Callable
from dataclasses import asdict
from typing import Any

from tilecast._client.session import Session
from tilecast._client.wire import ComplexArray, FrameOptions
from tilecast.capacity import Audience, Capacity, Scheme, Trial, find_capacity, run_trial, scheme_named
from tilecast.commands import inputs
from tilecast.commands.engine import TIME_LIMIT_MS, ScratchCell, session_for
from tilecast.commands.outputs import check_picture, print_json
from tilecast.commands.terminal import describe_radio, print_table, say
from tilecast.errors import UsageError
from tilecast.replay.seats import Seats
from tilecast.replay.template import read_template
from tilecast.synthetic import synthetic_trace
from tilecast.trace import Trace
from tilecast.wording import counted, printable, quantity

# The service's default limit on a cell.
MAX_VIEWERS = 128
# The made-up cell for a channel file that comes without a scenario.
STAND_IN_RADIO = {"layers": 4, "max_power_w": 0.05}


def run(arguments: Namespace) -> None:
    check_picture(arguments.plot, (arguments.trace, arguments.scenario, arguments.csi, arguments.video))
    audience = _audience(arguments)
    radio = audience.template["radio"]
    schemes = {name: scheme_named(name) for name in arguments.schemes or _rivals(radio)}
    with session_for(arguments) as session:
        found = {name: _search(arguments, session, audience, scheme) for name, scheme in schemes.items()}

    if any(trial.timed_out for capacity in found.values() for trial in capacity.trials):
        warnings.warn("a time limit cut some searches short, so another run may differ", stacklevel=1)
    frames = audience.plans * audience.frames
    title = f"Viewers served in full on {arguments.share:.1%} of {counted(frames, 'frame')}".replace(".0%", "%")
    budget = f", at most {quantity(radio['max_power_w'], 'W')}" if radio.get("max_power_w") else ""
    setting = describe_radio(radio) + budget
    by_label = {schemes[name].label: capacity for name, capacity in found.items()}
    if arguments.json:
        results = {name: _json(schemes[name].applied_to(audience.template), each) for name, each in found.items()}
        print_json({"share": arguments.share, "frames": frames, "max_viewers": len(audience.trace.users), **results})
    else:
        _print(f"{title}: {setting}", by_label)
    if arguments.plot:
        from tilecast.plots.capacity import draw_capacity

        draw_capacity(arguments.plot, title, setting, by_label, audience.template)


def _rivals(radio: dict[str, Any]) -> list[str]:
    if radio.get("nr") is not None:
        return ["merged", "proportional_fair", "broadcast"]
    return ["merged", "unicast"] + ["one_layer"] * (radio.get("layers", 1) > 1)


def _audience(arguments: Namespace) -> Audience:
    if not arguments.csi:
        inputs.refuse(arguments, inputs.CHANNEL_FLAGS, "describes a channel file; pass one with --csi")
    if arguments.trace:
        trace = inputs.trace_for(arguments).first(arguments.users or MAX_VIEWERS)
    else:
        inputs.refuse(arguments, inputs.TRACE_FLAGS, "describes a trace; name one after `capacity`")
        trace = synthetic_trace(arguments.users or MAX_VIEWERS, seed=arguments.seed)
    options = FrameOptions(convention="hermitian", time_limit_ms=TIME_LIMIT_MS)
    channel: Callable[[int], ComplexArray]
    if arguments.scenario or arguments.csi:
        inputs.refuse(arguments, inputs.VENUE_FLAGS, "describes a made-up venue; leave out --scenario and --csi")
        template, video = inputs.as_flagged(_template(arguments), arguments)
        if arguments.csi:
            # Two viewers on one row would have the same channel, which no layers can tell apart.
            trace = trace.first(len(template["users"]))
            template, channel, reading = _recorded(arguments, template, trace)
            options |= reading
        else:
            channel = inputs.multipath_frames(template["radio"], len(trace.users), arguments.seed)
    else:
        template, venue = inputs.venue_for(arguments, len(trace.users))
        template, video = inputs.as_flagged(template, arguments)

        def channel(number: int) -> ComplexArray:
            return venue.at(inputs.STEP_M * number)

    if not (template["radio"].get("max_power_w") or template["radio"].get("mcs_table")):
        raise UsageError("the scenario has no power budget, so any audience fits; pass --max-power-w")
    if not (template.get("selection") or {}).get("time_limit_ms"):
        template = inputs.with_selection(template, time_limit_ms=TIME_LIMIT_MS)
    return Audience(template, trace, channel, options, arguments.plans, arguments.frames, video)


def _template(arguments: Namespace) -> dict[str, Any]:
    if arguments.scenario:
        template = read_template(arguments.scenario)
    else:
        template = inputs.with_radio(inputs.demo_cell(arguments), **STAND_IN_RADIO)
    return inputs.with_radio(template, max_power_w=arguments.max_power_w) if arguments.max_power_w else template


def _recorded(
    arguments: Namespace, template: dict[str, Any], trace: Trace
) -> tuple[dict[str, Any], Callable[[int], ComplexArray], FrameOptions]:
    """Return the scenario with the gains of --csi, its frames by number, and how to read those."""
    template, channels = inputs.with_channels(template, arguments)
    rows = list(Seats(template, trace.users).place.values())
    reading = FrameOptions(convention=channels.convention, includes_gain=channels.includes_gain)
    return template, lambda number: channels.frames[number % len(channels.frames)].take(rows, axis=1), reading


def _search(arguments: Namespace, session: Session, audience: Audience, scheme: Scheme) -> Capacity:
    with ScratchCell(session, scheme) as cell:

        def trial(viewers: int) -> Trial:
            result = run_trial(cell, audience, viewers, arguments.share)
            print(printable(f"{scheme.label}: {result}"), file=sys.stderr if arguments.json else None, flush=True)
            return result

        return find_capacity(trial, len(audience.trace.users), arguments.start)


def _json(scenario: dict[str, Any], capacity: Capacity) -> dict[str, Any]:
    trials = [asdict(trial) | trial.costs._asdict() for trial in capacity.trials]
    return {
        "layers": scenario["radio"].get("layers", 1),
        "viewers": capacity.viewers,
        "at_least": capacity.at_least,
        **capacity.costs._asdict(),
        "trials": [{name: value for name, value in trial.items() if name != "costs"} for trial in trials],
    }


def _print(title: str, found: dict[str, Capacity]) -> None:
    costs = {label: capacity.costs.shown() for label, capacity in found.items()}
    names = max(costs.values(), key=len)
    rows = [
        (label, f"{'at least ' * each.at_least}{each.viewers}", *(costs[label].get(name, "-") for name in names))
        for label, each in found.items()
    ]
    print()
    print_table(title, ("", ">viewers", *(f">{name}" for name in names)), rows)
    for label, capacity in found.items():
        if capacity.reason:
            say(f"{label}, with {capacity.viewers + 1}: {capacity.reason}")
    if any(capacity.at_least for capacity in found.values()):
        say("'At least': there are no more viewers in the trace, in the channel file or within --users.")
