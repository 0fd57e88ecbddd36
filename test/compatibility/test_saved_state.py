"""State that an agent saved in version 1 of the format. Never regenerate it."""

import shutil
from pathlib import Path

from oracles import assert_near
from saving import Saving

from mc_game_ros import load_scenario
from mc_game_ros.live.state_file import state_path


def test_an_agent_finds_it_and_resumes():
    """An update set the price to 300 and `upper` to 50. Then came `total` 40, and b 20."""
    folder = Path(shutil.copytree(Path(__file__).with_name("saved_state_v1"), "old"))
    scenario = load_scenario(folder / "depot.yaml")
    driver = Saving(scenario, state_path(folder, scenario, "/", 0, "n1"))
    agent = driver.agent
    assert (agent.params["price_intercept"], agent.params["b"]) == (300, 20)
    assert agent.limits["upper"].tolist() == [50]
    assert_near(agent.own, [40], 1e-4)


def test_it_still_holds_a_teammates_share_and_knows_who_votes():
    """`gone` said goodbye, `hub` and `van` took 15 each, and then the power was cut."""
    folder = Path(shutil.copytree(Path(__file__).with_name("saved_state_v1"), "old"))
    scenario = load_scenario(folder / "feeder.yaml")
    driver = Saving(scenario, state_path(folder, scenario, "/", 0, "hub"), "hub")
    driver.run(6)
    driver.agent.drop("gone")
    driver.run(6)
    assert_near(driver.agent.own, [15], 1e-4)
    assert driver.core.runner.agent.allowance.electorate.term.voters == "hub\nvan"
