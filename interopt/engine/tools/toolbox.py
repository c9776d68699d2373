"""The engine's implementation of `Tools`."""

import zlib
from typing import Any

import numpy as np

from interopt.engine.run_state import RunState
from interopt.engine.settings import Settings
from interopt.engine.tools.inspection import Inspector
from interopt.engine.tools.objective import MethodObjective
from interopt.engine.tools.searcher import LineSearcher
from interopt.engine.tools.services import SERVICES
from interopt.methods.advice import Note
from interopt.methods.base import State
from interopt.methods.parameters import Parameter
from interopt.methods.point import Point
from interopt.methods.tools import Plugins, SearchPath, Service
from interopt.numerics.arrays import Vector


class Toolbox:
    """Serves one method under one set of settings. `begin` makes it ready for an iteration."""

    def __init__(self, objective: MethodObjective, settings: Settings, inspector: Inspector | None = None) -> None:
        self.objective, self.settings = objective, settings
        self.searcher = LineSearcher(objective, settings, inspector)
        self.bounds, self.scales = objective.free_variables.bounds, objective.scales
        # Bound directly, since a cheap f would feel one more call at each evaluation.
        self.at, self.at_each, self.with_gradient = objective.at, objective.at_each, objective.with_gradient
        self.notes: list[Note] = []
        # Only what was set: AUTO's members have their own defaults, also for a name that two of them share.
        self._method, self._parameters = settings.method, settings.stated_parameters
        needs = (*settings.method.needs, *[Plugins] * bool(self.searcher.algorithm.plugin))
        self._services: dict[type, Any] = {service: SERVICES[service](objective) for service in needs}

    def begin(self, state: RunState) -> None:
        self.objective.begin(state)
        self.searcher.begin(state.searches)
        self.notes = []

    def take_step(self, state: State) -> State:
        after: State = self._method.step(state, self)
        return after

    def value_of(self, parameter: Parameter) -> Any:
        value, free = self._parameters.get(parameter.name, parameter.default), self.objective.free_variables
        if parameter.is_per_variable and value != parameter.default:
            return free.free_part(np.broadcast_to(np.array(str(value).split(","), float), free.full_size).copy())
        return value

    def search(self, point: Point, direction: Vector, path: SearchPath | None = None) -> Point:
        return self.searcher.search(point, direction, path, self)

    def random(self, point: Point, salt: float = 0.0) -> "np.random.Generator":
        return np.random.default_rng([self.settings.seed, zlib.crc32(np.append(point.x, salt).tobytes())])

    def note(self, note: Note) -> None:
        self.notes.append(note)

    def use(self, service: type[Service]) -> Service:
        assert service in self._services, f"{self.settings.method_name} must list {service.__name__} in its `needs`"
        found: Service = self._services[service]
        return found
