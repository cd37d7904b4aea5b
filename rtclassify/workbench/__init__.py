"""The page for looking at recordings, labelling them and fitting a model: `rtclassify view`."""
