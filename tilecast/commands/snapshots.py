from tilecast.commands.inputs import demo_cell as demo_cell
from tilecast.commands.inputs import with_snapshots as with_snapshots
