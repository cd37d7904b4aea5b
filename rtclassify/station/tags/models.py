"""The models that a station has loaded, each under the digest that its decisions carry."""

import contextlib
from collections.abc import Callable

from rtclassify.budgets.bouts import surface_among
from rtclassify.errors import InputError
from rtclassify.model.files import dumps, loads
from rtclassify.model.model import Model
from rtclassify.station.storage.schema import ModelInfo, row_struct


class LoadedModel:
    """A model, with what the station asks of it for every decision worked out once."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.file = dumps(model)
        self.id = model.digest
        self.states, self.coarse_states = model.states, model.coarse_states
        self.step_s, self.surface = model.step_s, surface_among(self.states, bool(self.coarse_states))
        self.info = ModelInfo(self.id, model.name, self.states, self.coarse_states, self.step_s)
        self.pack_row = row_struct(len(self.states)).pack


class Models:
    def __init__(self, read_stored: Callable[[str], bytes | None]) -> None:
        self.loaded: dict[str, LoadedModel] = {}
        self._read_stored = read_stored

    def add(self, model_id: str, file: bytes) -> LoadedModel:
        if model_id not in self.loaded:
            self.loaded[model_id] = LoadedModel(loads(file))
        return self.loaded[model_id]

    def find(self, model_id: str) -> LoadedModel | None:
        """Also one that is no longer configured, which a tag last heard long ago must finish with."""
        if model_id not in self.loaded and (file := self._read_stored(model_id)):
            with contextlib.suppress(InputError):  # Its tags then start afresh, and say so.
                self.add(model_id, file)
        return self.loaded.get(model_id)
