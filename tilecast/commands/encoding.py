from tilecast.commands.inputs import with_video as with_video
