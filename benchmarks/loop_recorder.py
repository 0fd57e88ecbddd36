"""The bundled plants, which also write down what they ask for and what they are handed.

A scenario names this under `game.files`. The variable LOOP_RECORD names the file, which gets a line
of JSON for each step.
"""

import json
import os
import runpy
from typing import Any

from mc_game_ros.scenario.load import BUNDLED


def recorded(file: str, name: str) -> type:
    class Recorded(runpy.run_path(str(BUNDLED / file))[name]):
        def request(self) -> Any:
            request = super().request()
            self.asked = as_json(request)
            return request

        def act(self, own: Any, is_planned: bool) -> Any:
            readings = super().act(own, is_planned)
            step = {"own": own, "is_planned": is_planned, "readings": readings}
            with open(os.environ["LOOP_RECORD"], "a") as record:
                print(as_json({**json.loads(self.asked), **step}), file=record)
            return readings

    return Recorded


def as_json(data: Any) -> str:
    return json.dumps(data, default=lambda array: array.tolist())


Robots = recorded("crossing_plant.py", "Robots")
Site = recorded("site_day_plant.py", "Site")
