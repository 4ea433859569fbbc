"""Jobs open inputs, run a method and write an output folder."""
