"""The daemon: a packet goes from the links to the journal, its clock, its tag and the outputs."""
