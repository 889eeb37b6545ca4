"""`tilecast capacity`: the most viewers that a cell serves in full, under each of several schemes."""

import sys
import warnings
from argparse import Namespace
from dataclasses import asdict, replace
from typing import Any

from tilecast._client.session import Session
from tilecast._client.wire import ComplexArray
from tilecast.capacity import (
    NR_RIVALS,
    SCHEMES,
    Audience,
    Capacity,
    Scheme,
    Trial,
    find_capacity,
    run_closed_loop,
    run_trial,
    scheme_named,
)
from tilecast.commands import inputs
from tilecast.commands.engine import TIME_LIMIT_MS, ScratchCell, session_for
from tilecast.commands.flags import METHODS
from tilecast.commands.outputs import check_picture, print_json
from tilecast.commands.terminal import describe_radio, print_table, say
from tilecast.errors import UsageError
from tilecast.replay.seats import Seats, read_template
from tilecast.replay.settings import DELAY_SPREAD_NS, Settings
from tilecast.synthetic import (
    CARRIER_HZ,
    RESOURCE_BLOCK_HZ,
    MultipathChannel,
    cell_shape,
    synthetic_trace,
)
from tilecast.wording import counted, printable, quantity

# The service's default limit on a cell.
MAX_VIEWERS = 128
# The made-up cell for a channel file that comes without a scenario.
STAND_IN_RADIO = {"layers": 4, "max_power_w": 0.05}
# Enough frames of 10 ms for "over 99%" to mean something.
SECONDS = 1.0
CLOSED_LOOP_FLAGS = ("seconds", "deadline_ms", "csi_step_ms", "predict_csi")


def run(arguments: Namespace) -> None:
    check_picture(arguments.plot, (arguments.trace, arguments.scenario, arguments.csi, arguments.video))
    audience = _audience(arguments)
    radio = audience.template["radio"]
    schemes = _schemes(arguments, radio)
    with session_for(arguments) as session:
        found = {name: _search(arguments, session, audience, scheme) for name, scheme in schemes.items()}

    if any(trial.timed_out for capacity in found.values() for trial in capacity.trials):
        warnings.warn("a time limit cut some searches short, so another run may differ", stacklevel=1)
    if arguments.csi_delay_ms is None:
        rule = {"share": arguments.share, "frames": audience.plans * audience.frames}
        title = f"Viewers served in full on {100 * arguments.share:g}% of {counted(rule['frames'], 'frame')}"
    else:
        rule = {"csi_delay_ms": arguments.csi_delay_ms, "seconds": arguments.seconds or SECONDS}
        title = f"Viewers of whom 90% are satisfied for {rule['seconds']:g} s, on CSI {rule['csi_delay_ms']:g} ms old"
    budget = f", at most {quantity(radio['max_power_w'], 'W')}" if radio.get("max_power_w") else ""
    setting = describe_radio(radio) + budget
    by_label = {schemes[name].label: capacity for name, capacity in found.items()}
    if arguments.json:
        results = {name: _json(schemes[name].applied_to(audience.template), each) for name, each in found.items()}
        print_json({**rule, "max_viewers": len(audience.trace.users), **results})
    else:
        _print(f"{title}: {setting}", by_label)
    if arguments.plot:
        from tilecast.plots.capacity import draw_capacity

        draw_capacity(arguments.plot, title, setting, by_label, audience.template)


def _schemes(arguments: Namespace, radio: dict[str, Any]) -> dict[str, Scheme]:
    usual = ["merged", "unicast"] + ["one_layer"] * (radio.get("layers", 1) > 1)
    names = arguments.schemes or (usual if radio.get("nr") is None else NR_RIVALS)
    schemes = {name: scheme_named(name) for name in names}
    for name, scheme in schemes.items():
        if scheme.method not in (None, *METHODS) and arguments.url is None:
            raise UsageError(
                f"there is no scheme {name!r}; choose from {', '.join(dict.fromkeys([*SCHEMES, *METHODS]))}"
            )
    return schemes


def _audience(arguments: Namespace) -> Audience:
    is_closed = arguments.csi_delay_ms is not None
    if not is_closed:
        inputs.refuse(arguments, CLOSED_LOOP_FLAGS, "belongs to the closed loop; pass --csi-delay-ms too")
    if not arguments.csi:
        inputs.refuse(
            arguments, (*inputs.CHANNEL_FLAGS, "csi_step_ms"), "describes a channel file; pass one with --csi"
        )
    if arguments.trace:
        trace = inputs.trace_for(arguments).first(arguments.users or MAX_VIEWERS)
    else:
        inputs.refuse(arguments, inputs.TRACE_FLAGS, "describes a trace; name one after `capacity`")
        trace = synthetic_trace(arguments.users or MAX_VIEWERS, seed=arguments.seed)
    venue = None
    if arguments.scenario or arguments.csi:
        inputs.refuse(arguments, inputs.VENUE_FLAGS, "describes a made-up venue; leave out --scenario and --csi")
        template = _template(arguments)
    else:
        template, venue = inputs.venue_for(arguments, len(trace.users))
    template, video = inputs.as_flagged(template, arguments)
    radio = template["radio"]
    if not (radio.get("max_power_w") or radio.get("mcs_table")):
        raise UsageError("the scenario has no power budget, so any audience fits; pass --max-power-w")
    if is_closed and radio.get("nr") is None:
        raise UsageError("the closed loop decodes NR's transport blocks; pass --nr")
    if not (template.get("selection") or {}).get("time_limit_ms"):
        template = inputs.with_selection(template, time_limit_ms=TIME_LIMIT_MS)

    channels = None
    channel: ComplexArray | MultipathChannel
    if arguments.csi:
        template, channels = inputs.with_channels(template, arguments)
        # Two viewers on one row would have the same channel, which no layers can tell apart.
        trace = trace.first(len(template["users"]))
        channel = channels.frames[:, :, list(Seats(template, trace.users).place.values())]
    else:
        channel = venue or _multipath(radio, len(trace.users), arguments.seed)
    options = inputs.frame_options(arguments, channels)
    options["time_limit_ms"] = TIME_LIMIT_MS
    return Audience(template, trace, channel, options, arguments.plans, arguments.frames, video)


def _template(arguments: Namespace) -> dict[str, Any]:
    if arguments.scenario:
        template = read_template(arguments.scenario)
    else:
        template = inputs.with_radio(inputs.demo_cell(arguments), **STAND_IN_RADIO)
    return inputs.with_radio(template, max_power_w=arguments.max_power_w) if arguments.max_power_w else template


def _multipath(radio: dict[str, Any], users: int, seed: int) -> MultipathChannel:
    return MultipathChannel(
        cell_shape(radio, users),
        spacing_hz=RESOURCE_BLOCK_HZ if radio.get("nr") is not None else radio["subcarrier_bandwidth_hz"],
        delay_spread_s=DELAY_SPREAD_NS * 1e-9,
        carrier_hz=CARRIER_HZ,
        seed=seed,
    )


def _search(arguments: Namespace, session: Session, audience: Audience, scheme: Scheme) -> Capacity:
    given = {flag: value for flag in CLOSED_LOOP_FLAGS if (value := getattr(arguments, flag)) is not None}
    settings = replace(Settings(seconds=SECONDS, csi_delay_ms=arguments.csi_delay_ms, seed=arguments.seed), **given)

    def trial(viewers: int) -> Trial:
        if arguments.csi_delay_ms is None:
            result = run_trial(cell, audience, viewers, arguments.share)
        else:
            result = run_closed_loop(session, audience, scheme, viewers, settings)
        print(printable(f"{scheme.label}: {result}"), file=sys.stderr if arguments.json else None, flush=True)
        return result

    with ScratchCell(session, scheme) as cell:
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
