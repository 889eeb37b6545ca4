"""`tilecast schedule`: one plan, and a schedule for each frame of a file."""

from argparse import Namespace

from tilecast import TilecastError
from tilecast.capacity import SAMPLE_FRAMES
from tilecast.commands.engine import ScratchCell, session_for
from tilecast.commands.inputs import as_flagged, frame_options, with_channels, with_own_samples
from tilecast.commands.outputs import check_picture, plan_json, print_json, schedule_json
from tilecast.commands.terminal import print_blocks, print_frames, print_streams, print_users, progress, waiting
from tilecast.errors import FileError
from tilecast.files import read_scenario
from tilecast.files.scenario import sizes_of


def run(arguments: Namespace) -> None:
    check_picture(arguments.plot, (arguments.scenario, arguments.csi, arguments.video))
    if arguments.scenario.suffix.lower() in (".npy", ".npz", ".mat"):
        raise FileError(arguments.scenario, "the scenario comes first: tilecast schedule SCENARIO CSI")
    scenario = read_scenario(arguments.scenario)
    sizes_of(arguments.scenario, scenario)  # So that a fault in these is reported under the right file.
    scenario, _ = as_flagged(scenario, arguments)
    scenario, channels = with_channels(scenario, arguments, arguments.frames and max(arguments.frames, SAMPLE_FRAMES))
    scenario = with_own_samples(scenario, channels)
    frames = channels.frames[: arguments.frames]
    options = frame_options(arguments, channels)

    with session_for(arguments) as session, ScratchCell(session) as cell:
        with waiting("Planning"):
            try:
                plan = cell.plan(scenario)
            except TilecastError as error:
                if error.status != 422:
                    raise
                raise FileError(arguments.scenario, str(error)) from None
        with progress(enumerate(frames), len(frames), "Frames") as numbered:
            schedules = [cell.schedule(csi, **(options | {"frame": number})) for number, csi in numbered]

    if arguments.json:
        print_json({"plan": plan_json(plan), "schedules": list(map(schedule_json, schedules))})
    else:
        print_users(scenario, plan)
        print_streams(plan, schedules)
        print_blocks(schedules[0])
        print_frames(plan, schedules)
    if arguments.plot:
        from tilecast.plots.cell import draw_cell

        draw_cell(arguments.plot, scenario, plan, schedules)
