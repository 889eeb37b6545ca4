from tilecast.commands.terminal import describe_cell as describe_cell
